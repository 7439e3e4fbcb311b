using Bwmms.MdtCache;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// Numbers new inodes when ranges have a fixed size. It takes numbers from ranges that this server holds or is about to hold, and prefers
/// the parent's range, so that a new inode is hosted with its directory.
/// </summary>
internal sealed class KeyAllocator(Node node, IStore store, MetadataTable table, int keysPerReservation) : IKeyAllocator
{
    private const int MaxRangesNoted = 256;

    private readonly OrderedDictionary<InodeKey, Queue<InodeKey>> _pools = [];

    // The ranges in which this server has deleted inodes. The next reservation reuses their freed numbers first.
    private readonly HashSet<InodeKey> _freedIn = [];
    private InodeKey _lastAdopted;
    private Task? _refill;

    public Ranges Ranges { get; } = table.Ranges;

    public async ValueTask<InodeKey> NextAsync(InodeRow parent, bool isDirectory)
    {
        InodeKey key;
        while (!TryTake(parent.Key, out key))
        {
            await (_refill = _refill is { IsCompleted: false } ? _refill : RefillAsync());
        }

        return key;
    }

    public void NoteFreed(InodeKey key)
    {
        if (Ranges.AreOn && _freedIn.Count < MaxRangesNoted)
        {
            _freedIn.Add(Ranges.Of(key.Ino));
        }
    }

    private InodeKey PoolOf(ulong ino) => Ranges.AreOn ? Ranges.Of(ino) : default;

    private bool TryTake(InodeKey parent, out InodeKey key)
    {
        while (_pools.Count > 0)
        {
            var (range, keys) = _pools.GetAt(Math.Max(_pools.IndexOf(PoolOf(parent.Ino)), 0));
            var state = range == default ? EntryState.Ldt : table.StateOf(range);
            if (state != EntryState.Rdt && keys.TryDequeue(out key))
            {
                AdoptIf(state == EntryState.NoEntry, range);
                return true;
            }

            _pools.Remove(range);
        }

        key = default;
        return false;
    }

    /// <summary>
    /// Asks the balancer for a range in the background. Creating an inode needs no host for it, so the create does not wait, and the
    /// inode's first use finds the range already here.
    /// </summary>
    private void AdoptIf(bool isMissing, InodeKey range)
    {
        if (isMissing && range != _lastAdopted && table.Ranges == Ranges)
        {
            _lastAdopted = range;
            node.Run(async () =>
            {
                try
                {
                    (await table.AcquireAsync(new Inquiry(range, RequestKind.Lookup, Intent.Adopt) { IsUncounted = true })).Dispose();
                }
                catch (UnavailableException)
                {
                    // This was only a prefetch. The inode's first use asks the balancer again.
                }
            });
        }
    }

    private async Task RefillAsync()
    {
        List<(ulong First, ulong End)> spans = !Ranges.AreOn ? [(0, long.MaxValue)]
            : [.. _freedIn.Where(range => table.StateOf(range) == EntryState.Ldt).Select(range => (range.Ino, range.Ino + range.Version))];
        _freedIn.Clear();
        foreach (var key in await store.ReserveKeysAsync(keysPerReservation, spans, alignment: Ranges.Size))
        {
            _pools.TryAdd(PoolOf(key.Ino), []);
            _pools[PoolOf(key.Ino)].Enqueue(key);
        }
    }
}
