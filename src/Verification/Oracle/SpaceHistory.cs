using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>
/// Every value that the store has shown for the space that contents use. The servers read it without waiting for the standby, so values that a
/// failover later loses count too.
/// </summary>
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

    /// <summary>A chunk that versions share is counted once.</summary>
    private void Note(MemoryStore store) => _usedBytes.Add(store.Chunks().DistinctBy(chunk => chunk.Blob).Sum(chunk => chunk.Data.Length));
}
