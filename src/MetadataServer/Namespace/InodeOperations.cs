using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The operations on the one inode at the end of a walk.</summary>
internal static class InodeOperations
{
    public const uint SetGid = 0x400;

    public static FsReply Stat(InodeRow row) => new(Errno.Ok) { Attributes = AttributesOf(row) };

    public static InodeAttributes AttributesOf(InodeRow row) => new()
    {
        Key = row.Key,
        Kind = row.Kind,
        Mode = row.Mode,
        Uid = row.Uid,
        Gid = row.Gid,
        LinkCount = row.LinkCount,
        Size = row.Size,
        AccessTimeNs = row.AccessTimeNs,
        ModifyTimeNs = row.ModifyTimeNs,
        ChangeTimeNs = row.ChangeTimeNs,
        Device = row.Device,
        Parent = row.Parent,
        MayBeOpen = row.MayBeOpen,
        HasExtras = !row.Extras.IsEmpty,
    };

    public static FsReply ReadLink(HeldInode inode) =>
        inode.Row.Kind == InodeKind.Symlink ? new FsReply(Errno.Ok) { Data = inode.Row.LinkText } : new FsReply(Errno.EINVAL);

    public static async ValueTask<FsReply> SetAttributesAsync(Transaction transaction, HeldInode inode, AttributeChanges changes)
    {
        var row = inode.Row;
        if (changes.Size is not null && Contents.CheckFile(row) is { } refusal)
        {
            return refusal;
        }

        if (changes.Mode is not null && row.Kind == InodeKind.Symlink)
        {
            return new FsReply(Errno.EOPNOTSUPP);
        }

        if (!row.IsDirectory && (changes.Uid ?? changes.Gid) is not null)
        {
            row = row with { Mode = AttributesOf(row).ModeWithoutSetId };
        }

        var cut = changes.Size < row.Size ? await Contents.CutAsync(transaction, inode, changes.Size.Value) : [];
        return transaction.Commit(Apply(row, changes, transaction.NowNs), cut);
    }

    public static InodeRow Apply(InodeRow row, AttributeChanges changes, long nowNs) => row with
    {
        Mode = changes.Mode ?? row.Mode,
        Uid = changes.Uid ?? row.Uid,
        Gid = changes.Gid ?? row.Gid,
        Size = row.Kind == InodeKind.File ? changes.Size ?? row.Size : row.Size,
        AccessTimeNs = changes.AccessTimeNs ?? row.AccessTimeNs,
        ModifyTimeNs = changes.ModifyTimeNs ?? (changes.Size is null ? row.ModifyTimeNs : nowNs),
        ChangeTimeNs = nowNs,
    };

    /// <summary>A page comes from the store, which has the names in order, and does not pass through the name cache.</summary>
    public static async ValueTask<FsReply> ReadDirectoryAsync(Transaction transaction, HeldInode directory, FsRequest request)
    {
        if (!directory.Row.IsDirectory)
        {
            return new FsReply(Errno.ENOTDIR);
        }

        int limit = request.PageEntries;
        var entries = await ListAsync(transaction, directory, request.Data, limit + 1);
        return Stat(directory.Row) with { Entries = entries.Length > limit ? entries[..limit] : entries, HasMore = entries.Length > limit };
    }

    public static async ValueTask<ListedName[]> ListAsync(Transaction transaction, HeldInode directory, ReadOnlyMemory<byte> after, int limit)
    {
        await Transaction.FlushedAsync(directory);
        var rows = directory.Row.Size == 0 ? [] : await transaction.Store.ReadEntriesAsync(directory.Key.Ino, after, limit);
        return [.. rows.Select(row => new ListedName(row.Name, row.Child, row.Kind))];
    }
}
