using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>The wire request for each operation.</summary>
internal static class Requests
{
    public static FsRequest Stat(Location at, bool followLink) => new(OpCode.Stat, at.Cursor) { Flags = Follow(followLink) };

    public static FsRequest ReadDirectory(Location at) => new(OpCode.ReadDirectory, at.Cursor) { Flags = RequestFlags.Follow };

    /// <summary>Asks by key, so that a directory that is renamed meanwhile is still the one that is listed.</summary>
    public static FsRequest NextPage(FsRequest request, FsReply page) =>
        request with { Source = new WalkCursor(page.Attributes!.Key, default), Data = page.Entries[^1].Name };

    public static FsRequest SetAttributes(Location at, AttributeChanges changes, bool followLink) =>
        new(OpCode.SetAttributes, at.Cursor) { Changes = changes, Flags = Follow(followLink) };

    public static FsRequest Symlink(Location at, string text) => new(OpCode.Symlink, at.Cursor) { Data = Encoding.UTF8.GetBytes(text) };

    public static FsRequest Link(Location existing, Location at) => new(OpCode.Link, existing.Cursor) { Target = at.Cursor };

    public static FsRequest Rename(Location from, Location to, bool replace) =>
        new(OpCode.Rename, from.Cursor) { Target = to.Cursor, Flags = replace ? RequestFlags.None : RequestFlags.NoReplace };

    public static FsRequest Read(InodeKey key, long offset, int length) =>
        FsRequest.For(OpCode.Read, key) with { File = new FileArguments { Offset = offset, Length = (uint)length } };

    /// <summary>With no offset it is an append. The bytes must not change afterwards.</summary>
    public static FsRequest Write(InodeKey key, long? offset, ReadOnlyMemory<byte> bytes) => FsRequest.For(OpCode.Write, key) with
    {
        Flags = offset is null ? RequestFlags.Append : RequestFlags.None,
        File = new FileArguments { Extents = [new Extent(offset ?? 0, bytes)] },
    };

    /// <summary>For the operations that need nothing but a location.</summary>
    public static FsRequest Plain(OpCode operation, Location at) => new(operation, at.Cursor);

    private static RequestFlags Follow(bool followLink) => followLink ? RequestFlags.Follow : RequestFlags.None;
}
