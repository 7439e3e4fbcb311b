using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>The room that contents have taken, as the store has shown it. This read is plain, so what a failover loses counts too.</summary>
internal sealed class SpaceHistory
{
    private readonly List<long> _usedBytes = [0];

    public SpaceHistory(MemoryStore store, Replication replication)
    {
        replication.RanAhead += Note;
        store.Applied += batch =>
        {
            if (batch.Contents.Count > 0)
            {
                Note(store);
                Now = _usedBytes.Count - 1;
            }
        };
    }

    public int Now { get; private set; }

    public bool HasBeen(long usedBytes, int since) => _usedBytes.IndexOf(usedBytes, since) >= 0;

    /// <summary>Versions share their chunks.</summary>
    private void Note(MemoryStore store) => _usedBytes.Add(store.Chunks().DistinctBy(chunk => chunk.Blob).Sum(chunk => chunk.Data.Length));
}
