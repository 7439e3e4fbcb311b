using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Looks after the disk tier in the background: it gives space back, probes a failing disk, and rebuilds what has been deleted.</summary>
internal sealed class DiskRepair(Node node, BlobStore store)
{
    // A rebuild leaves the strand after this many blobs, so that a large cache does not hold up lease renewals.
    private const int BlobsPerStep = 500;
    private static readonly TimeSpan CheckEvery = TimeSpan.FromSeconds(1);

    public long Rebuilds { get; private set; }

    public async Task RunAsync()
    {
        for (; !store.IsClosed && !node.IsStopping; await node.Delay(CheckEvery))
        {
            store.Trim();
            try
            {
                await ProbeAsync();
                if (!store.Health.IsFailing)
                {
                    store.BlobFiles.DeleteLeftovers();
                    await RebuildAsync();
                }
            }
            catch (Exception error) when (error.IsDiskError())
            {
                store.Health.Errors++;
                store.Health.Fail(error.Message);
            }
        }
    }

    private async Task ProbeAsync()
    {
        if (!store.Health.IsProbeDue)
        {
            return;
        }

        try
        {
            await store.Folder.ProbeAsync();
        }
        catch (IOException error) when (error.IsNoSpace())
        {
            // A full disk is not a failing one, and eviction deals with it.
        }

        // A disk that cannot take the index has not recovered either.
        await RebuildAsync();
        store.Health.Recover();
    }

    private async Task RebuildAsync()
    {
        var (lacksBlobs, lacksIndex) = (store.HasLostBlobs, store.Index.IsLost);
        if (store.IsClosed || !(lacksBlobs || lacksIndex))
        {
            return;
        }

        await (lacksBlobs ? DropLostBlobsAsync() : Task.CompletedTask);
        await (lacksIndex ? RewriteIndexAsync() : Task.CompletedTask);
        Rebuilds++;
        node.Log.DiskRebuilt(!lacksIndex ? "blobs" : lacksBlobs ? "blobs and its index" : "its index", store.Blobs);
    }

    private async Task DropLostBlobsAsync()
    {
        foreach (var blobs in Steps())
        {
            (await Task.Run(() => blobs.Where(blob => blob.IsLost).ToList())).ForEach(store.DropLost);
        }

        store.HasLostBlobs = false;
    }

    private async Task RewriteIndexAsync()
    {
        // A deleted index can be read until it is closed, and only it has the checksums of the blobs that this run has not used.
        await ForEachStepAsync(blobs => Array.ForEach(blobs, store.LoadChecks));
        if (store.IsClosed)
        {
            return;
        }

        store.Index.StartAgain(store.Sealed);
        await ForEachStepAsync(blobs => store.Save(blobs.SelectMany(blob => blob.Entries)));
    }

    private async Task ForEachStepAsync(Action<Blob[]> work)
    {
        foreach (var blobs in Steps())
        {
            work(blobs);
            await Task.Yield();
        }
    }

    private IEnumerable<Blob[]> Steps() => store.Sealed.ToList().Chunk(BlobsPerStep).TakeWhile(_ => !store.IsClosed);
}
