using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// What an operation is about: a path, an inode key, or a path from a key, as with <c>openat</c>. A string or an
/// <see cref="InodeKey"/> can be passed wherever one is expected.
/// </summary>
public readonly record struct Location
{
    private readonly InodeKey _start;
    private readonly string? _path;

    /// <summary>A path from the root.</summary>
    public Location(string path)
        : this(InodeKey.Root, path)
    {
    }

    /// <summary>The inode itself, with no walk.</summary>
    public Location(InodeKey key) => _start = key;

    /// <summary>A name or a relative path in a directory. A path that begins with a slash starts at the root instead.</summary>
    public Location(InodeKey directory, string path)
    {
        ArgumentNullException.ThrowIfNull(path);
        (_start, _path) = (directory, path);
    }

    /// <summary>
    /// Linux gives ENOENT for an empty path. On the wire an empty path means the starting inode, so the client must refuse it itself.
    /// </summary>
    internal bool IsEmptyPath => _path is "";

    internal WalkCursor Cursor => new(_start, _path is null ? default : Encoding.UTF8.GetBytes(_path));

    internal static Location Of(WalkCursor cursor) =>
        cursor.Path.IsEmpty ? new(cursor.Start) : new(cursor.Start, Encoding.UTF8.GetString(cursor.Path.Span));

    /// <inheritdoc cref="Location(string)"/>
    public static implicit operator Location(string path) => new(path);

    /// <inheritdoc cref="Location(InodeKey)"/>
    public static implicit operator Location(InodeKey key) => new(key);

    /// <summary>The path, with its starting key unless that is the root.</summary>
    public override string ToString() => _path is null ? $"inode {_start}" : _start == InodeKey.Root ? _path : $"{_path} in inode {_start}";
}
