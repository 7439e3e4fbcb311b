using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>
/// Applies a client's logged changes in one transaction. While the client's locks last, all their inodes are here already. After that, they are
/// brought here as for a rename.
/// </summary>
internal sealed class ApplyLogHandler : Handler<ApplyLog>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, ApplyLog operation)
    {
        foreach (var grant in operation.Grants)
        {
            // Each grant is checked before the next inode is waited for. Otherwise this could keep an inode from its rightful writer, whose
            // write-back some other server's transaction is waiting for.
            if (await transaction.HoldWrittenAsync(grant) is not { Exists: true } held || held.Row.Writer != grant.Grant)
            {
                return new FsReply(Errno.ENOLCK);
            }

            await Transaction.FlushedAsync(held);
        }

        var replay = new LogReplay(transaction, operation.Grants);
        foreach (var change in operation.Log)
        {
            if (!await replay.TryApplyAsync(change))
            {
                return new FsReply(Errno.EINVAL);
            }
        }

        return await AreUnusedAsync(transaction, replay.Made) ? await replay.CommitAsync(operation) : new FsReply(Errno.EINVAL);
    }

    /// <summary>
    /// A key is in use if this is a late copy of a log that has been applied. Leases are not stored, so the client is trusted to have leased
    /// any other key that has been reserved.
    /// </summary>
    private static async ValueTask<bool> AreUnusedAsync(Transaction transaction, List<InodeKey> keys)
    {
        const int ReadsAtOnce = 16;
        bool areUnused = keys.Count == 0
            || (keys.DistinctBy(key => key.Ino).Count() == keys.Count && await transaction.Creations.IsReservedAsync(keys.Max().Ino));
        foreach (var some in keys.Chunk(ReadsAtOnce))
        {
            foreach (var read in Array.ConvertAll(some, key => transaction.Store.ReadParentAsync(key.Ino).AsTask()))
            {
                areUnused &= await read is null;
            }
        }

        return areUnused;
    }
}
