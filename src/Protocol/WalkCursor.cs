using System.Text;

namespace Bwmms.Protocol;

/// <summary>A path, and the inode that it starts from unless it begins with a slash. An empty path is that inode itself.</summary>
/// <param name="Start">Where the rest of the walk begins.</param>
/// <param name="Path">Bytes, as on Linux.</param>
/// <param name="LinksFollowed">Symbolic links that the walk has gone through so far.</param>
/// <param name="Link">A symbolic link, found in <paramref name="Start"/>, whose text must first be put in front of the path.</param>
internal readonly record struct WalkCursor(InodeKey Start, ReadOnlyMemory<byte> Path, byte LinksFollowed = 0, InodeKey Link = default)
    : IWireValue<WalkCursor>
{
    public bool IsAtLink => Link != default;

    /// <summary>One of its keys has generation 0, which no inode has: such a key is a range's.</summary>
    public bool NamesRange => Start.Generation == 0 || (IsAtLink && Link.Generation == 0);

    public static implicit operator WalkCursor(InodeKey key) => new(key, default);

    public static implicit operator WalkCursor(string path) => new(InodeKey.Root, Encoding.UTF8.GetBytes(path));

    public static WalkCursor Read(ref WireReader reader) => new(reader.Key(), reader.Bytes(), (byte)reader.Number(byte.MaxValue), reader.Key());

    public void Write(WireWriter writer) => writer.Key(Start).Bytes(Path.Span).Number(LinksFollowed).Key(Link);
}
