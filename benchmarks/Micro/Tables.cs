using BitFaster.Caching.Lru;
using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

/// <summary>The MDT and its peer, filled with the same keys and values, and the loops that are timed on them.</summary>
internal sealed class Tables : IHostResolver
{
    public const int Keys = 100_000;
    private const double Skew = 0.99;

    public static InodeKey[] Zipf(int count, int seed)
    {
        int[] byRank = [.. Enumerable.Range(1, Keys)];
        new Random(0).Shuffle(byRank);
        double total = 0;
        double[] cumulative = [.. Enumerable.Range(1, Keys).Select(rank => total += Math.Pow(rank, -Skew))];
        var random = new Random(seed);
        return [.. Enumerable.Range(0, count).Select(_ => Array.BinarySearch(cumulative, random.NextDouble() * total))
            .Select(found => new InodeKey((ulong)byRank[found < 0 ? ~found : found], 1))];
    }

    public static MetadataTable NewTable(int keys, Action? afterEach = null)
    {
        var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = keys }, new Tables());
        for (ulong ino = 1; ino <= (ulong)keys; ino++)
        {
            Acquire(table, [new InodeKey(ino, 1)]);
            afterEach?.Invoke();
        }

        return table;
    }

    public static FastConcurrentLru<InodeKey, HostDecision> NewPeer(int keys, Action? afterEach = null)
    {
        // With room to spare, since it may evict before it is full.
        var peer = new FastConcurrentLru<InodeKey, HostDecision>(keys + (keys / 10));
        for (ulong ino = 1; ino <= (ulong)keys; ino++)
        {
            peer.AddOrUpdate(new InodeKey(ino, 1), new HostDecision(1, ino));
            afterEach?.Invoke();
        }

        return peer;
    }

    public static long Get(FastConcurrentLru<InodeKey, HostDecision> peer, ReadOnlySpan<InodeKey> keys)
    {
        long hosts = 0;
        foreach (var key in keys)
        {
            hosts += peer.TryGet(key, out var decision) ? decision.Host : 0;
        }

        return hosts;
    }

    public static long TryAcquire(MetadataTable table, ReadOnlySpan<InodeKey> keys)
    {
        long hosts = 0;
        foreach (var key in keys)
        {
            if (table.TryAcquire(key, out var handle))
            {
                hosts += handle.Host;
                handle.Dispose();
            }
        }

        return hosts;
    }

    public static long Acquire(MetadataTable table, ReadOnlySpan<InodeKey> keys)
    {
        long hosts = 0;
        foreach (var key in keys)
        {
            var acquiring = table.AcquireAsync(key);
            using var handle = acquiring.IsCompleted ? acquiring.Result : acquiring.AsTask().Result;
            hosts += handle.Host;
        }

        return hosts;
    }

    public ValueTask<HostDecision> ResolveAsync(InodeKey key) => new(new HostDecision(1, key.Ino));

    public void Release(InodeKey key, ulong grant)
    {
    }
}
