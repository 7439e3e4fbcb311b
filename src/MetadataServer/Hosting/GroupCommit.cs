using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>Changes that will be committed together, and the cached inodes that already show them.</summary>
internal sealed class PendingBatch(WriteBatch writes) : TaskCompletionSource<CommitResult>(TaskCreationOptions.RunContinuationsAsynchronously)
{
    public WriteBatch Writes => writes;

    public List<CachedInode> Touched { get; } = [];

    public int Changes { get; set; }
}

/// <summary>
/// Group commit. A change is applied to the cache, joins the open batch and frees its locks, so the next change to the
/// same directory can join too. Batches are committed one at a time and in order. Later changes may rest on earlier
/// ones, so when the store refuses a batch, all that follow it are dropped as well.
/// </summary>
internal sealed class GroupCommit(Node node, IStore store, Lease lease)
{
    private const int MaxChangesPerBatch = 1024;
    private const int MaxChunksPerBatch = 128;

    private readonly Queue<PendingBatch> _batches = new();
    private PendingBatch? _open;
    private long _lastNumber;

    /// <summary>Grows each time that changes are dropped. Whatever was read from the cache before then is suspect.</summary>
    public long Epoch { get; private set; }

    /// <summary>The caller adds the change's rows and receipt to the batch before it next awaits.</summary>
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
            _open = _open == batch ? null : _open;
            var result = await CommitAsync(batch.Writes);
            if (result == CommitResult.Committed)
            {
                _batches.Dequeue().SetResult(result);
            }
            else
            {
                DropAll(result);
            }
        }
    }

    /// <summary>While an outcome is unknown, the changed inodes stay held, so nobody can act on a guess.</summary>
    private async Task<CommitResult> CommitAsync(WriteBatch writes)
    {
        for (int unknown = 0; !lease.IsOver; unknown++)
        {
            try
            {
                var result = await node.Strand.After(store.CommitAsync(writes));

                // That this try found no room says nothing of an earlier one, which may still land.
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
                // Reported above.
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
            batch.SetResult(result);
        }
    }
}
