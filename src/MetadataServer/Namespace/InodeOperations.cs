using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The operations on the one inode at the end of a walk.</summary>
internal static class InodeOperations
{
    public static FsReply Stat(InodeRow row) => new(Errno.Ok) { Attributes = AttributesOf(row) };

    public static InodeAttributes AttributesOf(InodeRow row) => new()
    {
        Key = row.Key,
        Kind = (InodeKind)row.Kind,
        Mode = row.Mode,
        Uid = row.Uid,
        Gid = row.Gid,
        LinkCount = row.LinkCount,
        Size = row.Size,
        AccessTimeNs = row.AccessTimeNs,
        ModifyTimeNs = row.ModifyTimeNs,
        ChangeTimeNs = row.ChangeTimeNs,
    };

    public static FsReply ReadLink(HeldInode inode) =>
        inode.Row.Kind == RowKind.Symlink ? new FsReply(Errno.Ok) { Data = inode.Row.LinkText } : new FsReply(Errno.EINVAL);

    public static FsReply SetAttributes(Visit visit, HeldInode inode, FsRequest request)
    {
        if (request.Changes.Size is not null && inode.Row.Kind != RowKind.File)
        {
            return new FsReply(inode.Row.IsDirectory ? Errno.EISDIR : Errno.EINVAL);
        }

        var row = Apply(inode.Row, request.Changes, visit.NowNs);
        var reply = visit.Commit(request, Stat(row));
        visit.Write(row);
        return reply;
    }

    public static InodeRow Apply(InodeRow row, AttributeChanges changes, long nowNs) => row with
    {
        Mode = changes.Mode ?? row.Mode,
        Uid = changes.Uid ?? row.Uid,
        Gid = changes.Gid ?? row.Gid,
        Size = row.Kind == RowKind.File ? changes.Size ?? row.Size : row.Size,
        AccessTimeNs = changes.AccessTimeNs ?? row.AccessTimeNs,
        ModifyTimeNs = changes.ModifyTimeNs ?? (changes.Size is null ? row.ModifyTimeNs : nowNs),
        ChangeTimeNs = nowNs,
    };

    /// <summary>A page comes from the store, which has the names in order, and does not pass through the name cache.</summary>
    public static async ValueTask<FsReply> ReadDirectoryAsync(Visit visit, HeldInode directory, FsRequest request)
    {
        if (!directory.Row.IsDirectory)
        {
            return new FsReply(Errno.ENOTDIR);
        }

        int limit = request.Limit is 0 or > FsRequest.MaxPageEntries ? FsRequest.MaxPageEntries : (int)request.Limit;
        await Visit.FlushedAsync(directory);
        var rows = directory.Row.Size == 0 ? [] : await visit.Store.ReadEntriesAsync(directory.Key.Ino, request.Data, limit + 1);
        return Stat(directory.Row) with
        {
            Entries = [.. rows.Take(limit).Select(row => new ListedName(row.Name, row.Child, (InodeKind)row.Kind))],
            HasMore = rows.Count > limit,
        };
    }
}
