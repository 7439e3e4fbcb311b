using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Random arguments for the operations on one inode's contents, versions and extended attributes.</summary>
internal sealed class InodeRequests(SimWorld world)
{
    // Two of these do not fit in one inode.
    private const int LargeValueBytes = 9000;
    private const int BytesPerRead = 24;

    public static OpCode[] OnContents { get; } =
    [
        OpCode.Write, OpCode.Read, OpCode.Fingerprint, OpCode.Sync,
        OpCode.CreateVersion, OpCode.ListVersions, OpCode.RestoreVersion, OpCode.DeleteVersion,
    ];

    public static OpCode[] OnAnyInode { get; } =
        [OpCode.SetExtendedAttribute, OpCode.RemoveExtendedAttribute, OpCode.ReadExtendedAttributes, OpCode.ReadSpace];

    public static FsRequest ReadThatShows(FsRequest change) => change.Operation switch
    {
        OpCode.SetExtendedAttribute or OpCode.RemoveExtendedAttribute => new(OpCode.ReadExtendedAttributes, change.Source),
        _ when change.Operation is OpCode.Write or OpCode.RestoreVersion || change.Changes.Size is not null =>
            new(OpCode.Read, change.Source) { File = new() { Length = BytesPerRead } },
        _ => new(OpCode.Stat, change.HasTarget ? change.Target : change.Source),
    };

    /// <summary><paramref name="at"/> leads to <paramref name="inode"/>, unless another request comes first.</summary>
    public FsRequest Draw(OpCode operation, ReferenceInode inode, Location at)
    {
        var request = Requests.Plain(operation, at);
        return operation switch
        {
            OpCode.Write when world.Chance(0.2) => Requests.SetAttributes(at, new() { Size = AnyOffset() }, followLink: false),
            OpCode.Write => world.Chance(0.25)
                ? request with { Flags = RequestFlags.Append, File = new() { Extents = [new Extent(0, AnyBytes())] } }
                : request with { File = new() { Extents = [new Extent(AnyOffset(), AnyBytes())] } },
            OpCode.Read => NowAndThenFrozen(request with { File = new() { Offset = AnyOffset(), Length = BytesPerRead } }, inode),
            OpCode.Fingerprint => NowAndThenFrozen(request, inode),
            OpCode.ListVersions when world.Chance(0.3) =>
                Frozen(world.Chance(0.8) ? Requests.Stat(at, followLink: false) : Requests.SetAttributes(at, new() { Uid = 1 }, false), inode),
            OpCode.RestoreVersion or OpCode.DeleteVersion => request with { File = new() { Version = AnyVersion(inode) } },
            OpCode.SetExtendedAttribute => request with
            {
                Data = AnyAttributeName(),
                Flags = world.Pick([RequestFlags.None, RequestFlags.None, RequestFlags.NoReplace, RequestFlags.MustExist]),
                File = new() { Value = world.Chance(0.05) ? new byte[LargeValueBytes] : AnyBytes() },
            },
            OpCode.RemoveExtendedAttribute => request with { Data = AnyAttributeName() },
            _ => request,
        };
    }

    private FsRequest NowAndThenFrozen(FsRequest request, ReferenceInode file) =>
        world.Chance(file.Versions.IsEmpty ? 0.05 : 0.5) ? Frozen(request, file) : request;

    /// <summary>A version is named by its own key, or by its file's path and its number.</summary>
    private FsRequest Frozen(FsRequest request, ReferenceInode file) => request.Source.Path.IsEmpty
        ? request with { Source = request.Source with { Start = request.Source.Start with { Version = AnyVersion(file) } } }
        : request with { File = request.File with { Version = AnyVersion(file) } };

    private uint AnyVersion(ReferenceInode file) =>
        file.Versions.IsEmpty || world.Chance(0.1) ? (uint)world.Random.Next(1, (int)file.LastVersion + 2) : world.Pick([.. file.Versions.Keys]);

    /// <summary>Seldom across the end of the first chunk, since a whole chunk is slow to hash.</summary>
    private long AnyOffset() => world.Random.Next(12) + (world.Chance(0.04) ? Limits.ChunkBytes - 8 : world.Pick([0, 0, 0, Limits.ChunkBytes]));

    /// <summary>Some are zeros, which make a hole.</summary>
    private byte[] AnyBytes()
    {
        byte[] bytes = new byte[world.Random.Next(1, 10)];
        world.Random.NextBytes(world.Chance(0.15) ? [] : bytes);
        return bytes;
    }

    private byte[] AnyAttributeName() => Encoding.UTF8.GetBytes(world.Pick(["user.a", "user.b"]));
}
