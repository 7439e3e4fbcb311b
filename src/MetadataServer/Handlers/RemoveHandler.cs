using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>Removes a name, on the host of its directory, to which it first brings the inode that the name leads to.</summary>
internal abstract class RemoveHandler<TOperation>(bool isRmdir) : Handler<TOperation>
    where TOperation : PlainOperation
{
    protected sealed override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, TOperation operation)
    {
        var last = new Component(operation.Source.Path);
        var notOrdinary = !isRmdir ? Errno.EISDIR : last.IsDot ? Errno.EINVAL : last.IsDotDot ? Errno.ENOTEMPTY : Errno.EBUSY;

        // Bringing the child here may unlock the directory for a moment, and then the name has to be looked up again.
        while (true)
        {
            var directory = transaction[operation.Source.Start];
            if (Directories.CheckParent(directory, last, notOrdinary) is { } refusal)
            {
                return refusal;
            }

            var entry = await transaction.LookUpAsync(directory, last.Name);
            if (entry is null || entry.IsDirectory != isRmdir || (last.HasSlash && !isRmdir))
            {
                return new FsReply(entry is null ? Errno.ENOENT : entry.IsDirectory ? Errno.EISDIR : Errno.ENOTDIR);
            }

            if (await transaction.HoldAsync(directory.Key, entry.Child))
            {
                return await RemoveAsync(transaction, operation, directory, last, transaction[entry.Child]);
            }
        }
    }

    private static async ValueTask<FsReply> RemoveAsync(
        Transaction transaction, TOperation operation, HeldInode directory, Component last, HeldInode child)
    {
        if (!child.Exists || child.Row is { IsDirectory: true, Size: > 0 })
        {
            return child.Exists ? new FsReply(Errno.ENOTEMPTY) : child.Stale;
        }

        await transaction.RevokeReplicasAsync(child);
        long now = transaction.NowNs;
        transaction.Begin();
        transaction.Write(Directories.Count(directory.Row, child.Row, -1, now));
        transaction.Write(Directories.Unlinked(transaction, child.Row, now));
        transaction.WriteName(directory, last.Name, null);
        return transaction.Commit(operation.Reply(Success.Instance));
    }
}

internal sealed class UnlinkHandler() : RemoveHandler<Unlink>(isRmdir: false);

internal sealed class RmDirHandler() : RemoveHandler<RmDir>(isRmdir: true);
