namespace Bwmms.Protocol;

/// <summary>What can be said against a request without looking at any inode.</summary>
internal static class RequestRules
{
    private const uint PermissionBits = 0xFFF;
    private const int MaxKeeps = 4;
    private const RequestFlags KnownFlags = (RequestFlags)((2 * (uint)RequestFlags.FromHost) - 1);

    public static Errno CheckFromClient(FsRequest request) =>
        Check(request) is not Errno.Ok and var refused ? refused
        : request.Source.IsAtLink || request.Target.IsAtLink ? Errno.EINVAL
        : request.Source.Path.Length > Limits.MaxPathBytes || request.Target.Path.Length > Limits.MaxPathBytes ? Errno.ENAMETOOLONG
        : request.Source.Path.IsEmpty && PathWalk.StopsAtParent(request.Operation) ? Errno.ENOENT
        : request.Target.Path.IsEmpty && request.HasTarget ? Errno.ENOENT
        : Errno.Ok;

    /// <summary>Also for forwarded requests, whose paths may have shrunk to nothing or grown by the text of links.</summary>
    public static Errno Check(FsRequest request) =>
        request.Operation is < OpCode.Stat or (> OpCode.Sweep and < OpCode.Read) or > OpCode.Sync ? Errno.EOPNOTSUPP
        : request.Keeps.Count > MaxKeeps || (request.Has(RequestFlags.Exchange) && request.Has(RequestFlags.NoReplace)) ? Errno.EINVAL
        : request.Changes.Size > Limits.MaxFileBytes ? Errno.EFBIG
        : !ReferenceEquals(request.File, FileArguments.None) && Check(request.File) is not Errno.Ok and var refused ? refused
        : (request.Flags & ~KnownFlags) != 0 || request.Changes.Mode > PermissionBits || request.Changes.Size < 0 ? Errno.EINVAL
        : HasNul(request.Source.Path) || HasNul(request.Target.Path) || HasNul(request.Data) ? Errno.EINVAL
        : request.IsChange && (request.Id.Floor < 0 || request.Id.Floor > request.Id.Sequence) ? Errno.EINVAL
        : request.Data.Length > Limits.MaxPathBytes ? Errno.ENAMETOOLONG
        : request.Source.Path.Length + request.Target.Path.Length > 2 * (Limits.MaxLinksFollowed + 1) * Limits.MaxPathBytes ? Errno.ENAMETOOLONG
        : request.Operation == OpCode.Symlink && request.Data.IsEmpty ? Errno.ENOENT

        // No inode has this generation: such a key is a range's.
        : request.Source.Start.Generation == 0 || (request.HasTarget && request.Target.Start.Generation == 0) ? Errno.ESTALE
        : LinksToRange(request.Source) || LinksToRange(request.Target) ? Errno.ESTALE
        : Errno.Ok;

    private static Errno Check(FileArguments file) =>
        file.Offset < 0 || file.Length > Limits.MaxIoBytes || file.Lock.First < 0 || file.Lock.Last < file.Lock.First ? Errno.EINVAL
        : file.Kind is not (0 or InodeKind.Fifo or InodeKind.CharacterDevice or InodeKind.BlockDevice or InodeKind.Socket) ? Errno.EINVAL
        : file.Extents.Any(extent => extent.Offset < 0) || file.Extents.Sum(extent => extent.Bytes.Length) > Limits.MaxIoBytes ? Errno.EINVAL
        : file.Extents.Any(extent => extent.Offset > Limits.MaxFileBytes - extent.Bytes.Length) ? Errno.EFBIG
        : file.Extents.SelectMany(extent => extent.ByChunk()).DistinctBy(part => part.Index).Count() > Limits.MaxChunksPerWrite ? Errno.EINVAL
        : Errno.Ok;

    private static bool LinksToRange(WalkCursor cursor) => cursor.IsAtLink && cursor.Link.Generation == 0;

    private static bool HasNul(ReadOnlyMemory<byte> text) => text.Span.Contains((byte)0);
}
