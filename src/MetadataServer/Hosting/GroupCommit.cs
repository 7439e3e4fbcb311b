using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>A batch of changes that will be committed together, and the cached inodes that already show those changes.</summary>
internal sealed class PendingBatch(WriteBatch writes) : TaskCompletionSource<CommitResult>(TaskCreationOptions.RunContinuationsAsynchronously)
{
    public WriteBatch Writes => writes;

    public List<CachedInode> Touched { get; } = [];

    /// <summary>What else must be taken back if the store refuses the batch.</summary>
    public List<Action> Undo => field ??= [];

    public int Changes { get; set; }
}

/// <summary>Commits a server's changes to the store in batches.</summary>
/// <remarks>
/// 1. A transaction applies its change to the cache, and adds it to the open batch.
/// 2. It unlocks its inodes, so the next change to the same directory can join the same batch.
/// 3. Batches are committed one at a time, in order, and each stays open until the store is free to take it. A reply waits until every batch
///    that it depends on is durable.
/// 4. If the store refuses a batch, all later batches are dropped too, since they may build on its changes. The inodes that they touched
///    are read from the store again.
/// </remarks>
internal sealed class GroupCommit(Node node, IStore store, Lease lease)
{
    private const int MaxChangesPerBatch = 1024;
    private const int MaxChunksPerBatch = 128;
    private const int RepliesWorthAWakeUp = 8;

    private readonly Queue<PendingBatch> _batches = new();
    private PendingBatch? _open;
    private long _lastNumber;

    /// <summary>Grows each time that batches are dropped. A transaction fails if the epoch has changed since it began.</summary>
    /// <remarks>
    /// Without that check:
    /// 1. A transaction reads a cached inode that shows an uncommitted change, and then awaits something else.
    /// 2. The store refuses that change's batch, and the cache forgets the change.
    /// 3. The transaction resumes, and commits or returns a result that is based on a change that never happened.
    /// </remarks>
    public long Epoch { get; private set; }

    /// <summary>
    /// Adds one change to the open batch, and returns the batch. The caller must add the change's rows and receipt before it next awaits,
    /// or the batch could be sent without them.
    /// </summary>
    public PendingBatch Append()
    {
        if (_open is null || _open.Changes == MaxChangesPerBatch || _open.Writes.Contents.Count >= MaxChunksPerBatch)
        {
            _batches.Enqueue(_open = new PendingBatch(new WriteBatch(lease.Incarnation, ++_lastNumber)));
            if (_batches.Count == 1)
            {
                node.Spawn(CommitAllAsync);
            }
        }

        _open.Changes++;
        return _open;
    }

    private async Task CommitAllAsync()
    {
        while (_batches.TryPeek(out var batch))
        {
            if (store.WaitUntilFreeAsync() is { IsCompleted: false } free)
            {
                await node.Strand.After(free);
            }

            _open = _open == batch ? null : _open;
            var result = await CommitAsync(batch.Writes);
            if (result == CommitResult.Committed)
            {
                _batches.Dequeue().SetResult(result);

                // The store's thread may be running this strand. It would send every reply before it began the next batch.
                if (_batches.Count > 0 && batch.Changes >= RepliesWorthAWakeUp)
                {
                    node.Strand.ReturnThread();
                }
            }
            else
            {
                DropAll(result);
            }
        }
    }

    /// <summary>
    /// Sends a batch, under the same number, until the store says what became of it. Meanwhile the changed inodes stay referenced and
    /// their replies wait, so no request acts on an unknown outcome.
    /// </summary>
    private async Task<CommitResult> CommitAsync(WriteBatch writes)
    {
        for (int unknown = 0; !lease.IsOver; unknown++)
        {
            try
            {
                var result = await node.Strand.After(store.CommitAsync(writes));

                // After a try with an unknown outcome, Full is not final: that earlier try may still commit. Keep asking.
                if (result != CommitResult.Full || unknown == 0)
                {
                    return result;
                }
            }
            catch (StoreException error) when (unknown == 0)
            {
                node.Log.StoreFailed(error.Message);
            }
            catch (StoreException)
            {
                // Only the first failure is logged.
            }

            await node.BackOff(unknown);
        }

        return CommitResult.Fenced;
    }

    private void DropAll(CommitResult result)
    {
        if (result == CommitResult.Fenced)
        {
            lease.End();
        }

        Epoch++;
        _open = null;
        while (_batches.TryDequeue(out var batch))
        {
            batch.Touched.ForEach(inode => inode.Forget());
            batch.Undo.ForEach(undo => undo());
            batch.SetResult(result);
        }
    }
}
