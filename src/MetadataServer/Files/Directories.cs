using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Helpers for the handlers that list, add or remove names. Checks are made in Linux's order, since the order decides the errno.</summary>
internal static class Directories
{
    /// <summary>A listing comes from the store, which has the names in order, and does not pass through the name cache.</summary>
    public static async ValueTask<ListedName[]> ListAsync(Transaction transaction, HeldInode directory, ReadOnlyMemory<byte> after, int limit)
    {
        await Transaction.FlushedAsync(directory);
        var rows = directory.Row.Size == 0 ? [] : await transaction.Store.ReadEntriesAsync(directory.Key.Ino, after, limit);
        return [.. rows.Select(row => new ListedName(row.Name, row.Child, row.Kind))];
    }

    public static FsReply? CheckDirectory(HeldInode directory) =>
        !directory.Exists ? directory.Stale : !directory.Row.IsDirectory ? new FsReply(Errno.ENOTDIR) : null;

    /// <summary>A directory's row after it has gained (1) or lost (-1) a name for <paramref name="child"/>.</summary>
    public static InodeRow Count(InodeRow directory, InodeRow child, int change, long nowNs) =>
        directory.With(directory.ToAttributes().AfterNaming(child.Kind, change, nowNs));

    /// <summary>
    /// An inode's row after it has lost a name. A file that may be open outlives its last name: it gets a claim stamp, and the
    /// <see cref="Sweeper"/> deletes it once no client renews a claim on it.
    /// </summary>
    public static InodeRow Unlinked(Transaction transaction, InodeRow row, long nowNs) => row with
    {
        LinkCount = row.IsDirectory ? 0 : row.LinkCount - 1,
        ClaimStamp = row.LinkCount > 1 && !row.IsDirectory ? row.ClaimStamp : row.MayBeOpen ? transaction.NewClaimStamp() : 0,
        ChangeTimeNs = nowNs,
    };

    /// <summary><paramref name="notOrdinary"/> is the error if the last name is the root, <c>.</c> or <c>..</c>.</summary>
    public static FsReply? CheckParent(HeldInode directory, Component last, Errno notOrdinary) =>
        CheckDirectory(directory) ?? (!last.IsOrdinary ? new FsReply(notOrdinary) : last.IsTooLong ? new FsReply(Errno.ENAMETOOLONG) : null);

    /// <summary>Returns the error that keeps a new name from being made in the directory, or null if there is none.</summary>
    public static async ValueTask<FsReply?> CheckFreeAsync(Transaction transaction, HeldInode directory, Component last, bool forDirectory) =>
        CheckParent(directory, last, notOrdinary: Errno.EEXIST)
        ?? (await transaction.LookUpAsync(directory, last.Name) is not null ? new FsReply(Errno.EEXIST)
            : last.HasSlash && !forDirectory ? new FsReply(Errno.ENOENT)
            : null);

    public static FsReply CommitNewName(Transaction transaction, AttributesOperation operation, HeldInode directory, Component last, InodeRow child)
    {
        transaction.Begin();
        transaction.Write(child);
        transaction.Write(Count(directory.Row, child, +1, child.ChangeTimeNs));
        transaction.WriteName(directory, last.Name, child);
        return transaction.Commit(operation.Reply(child.ToAttributes()));
    }
}
