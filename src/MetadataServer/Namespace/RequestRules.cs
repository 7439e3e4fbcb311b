using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>What can be said against a request without looking at any inode.</summary>
internal static class RequestRules
{
    public const int MaxNameBytes = 255;
    public const int MaxPathBytes = 4095;
    public const int MaxLinksFollowed = 40;
    private const uint PermissionBits = 0xFFF;
    private const RequestFlags KnownFlags = RequestFlags.Follow | RequestFlags.NoReplace | RequestFlags.Retry;

    public static Errno CheckFromClient(FsRequest request) =>
        Check(request) is not Errno.Ok and var refused ? refused
        : request.Source.IsAtLink || request.Target.IsAtLink ? Errno.EINVAL
        : request.Source.Path.Length > MaxPathBytes || request.Target.Path.Length > MaxPathBytes ? Errno.ENAMETOOLONG
        : request.Source.Path.IsEmpty && PathWalk.StopsAtParent(request.Operation) ? Errno.ENOENT
        : request.Target.Path.IsEmpty && request.HasTarget ? Errno.ENOENT
        : Errno.Ok;

    /// <summary>Also for forwarded requests, whose paths may have shrunk to nothing or grown by the text of links.</summary>
    public static Errno Check(FsRequest request) =>
        request.Operation is < FsOperation.Stat or > FsOperation.Rename ? Errno.EOPNOTSUPP
        : (request.Flags & ~KnownFlags) != 0 || request.Changes.Mode > PermissionBits || request.Changes.Size < 0 ? Errno.EINVAL
        : HasNul(request.Source.Path) || HasNul(request.Target.Path) || HasNul(request.Data) ? Errno.EINVAL
        : request.IsChange && (request.Id.Floor < 0 || request.Id.Floor > request.Id.Sequence) ? Errno.EINVAL
        : request.Data.Length > MaxPathBytes ? Errno.ENAMETOOLONG
        : request.Source.Path.Length + request.Target.Path.Length > 2 * (MaxLinksFollowed + 1) * MaxPathBytes ? Errno.ENAMETOOLONG
        : request.Operation == FsOperation.Symlink && request.Data.IsEmpty ? Errno.ENOENT

        // No inode has this generation: such a key is a range's.
        : request.Source.Start.Generation == 0 || (request.HasTarget && request.Target.Start.Generation == 0) ? Errno.ESTALE
        : (request.Source.IsAtLink && request.Source.Link.Generation == 0) || (request.Target.IsAtLink && request.Target.Link.Generation == 0) ? Errno.ESTALE
        : Errno.Ok;

    private static bool HasNul(ReadOnlyMemory<byte> text) => text.Span.Contains((byte)0);
}
