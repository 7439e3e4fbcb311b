using BitFaster.Caching.Lru;
using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

/// <summary>The library's MDT and its peer, filled with the same keys, and the loops that are timed on them.</summary>
internal sealed class Tables : IHostResolver
{
    /// <summary>They fit in a table of the default capacity, with their ranges.</summary>
    public const int Keys = 60_000;

    /// <summary>Large enough that a hit takes no lock.</summary>
    public const int LargeCapacity = 100_000;
    private const double Skew = 0.99;

    public static IEnumerable<InodeKey> Inodes(int count) => Enumerable.Range(1, count).Select(ino => new InodeKey((ulong)ino, 1));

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

    public static MetadataTable NewTable(int keys, int capacity, Action? afterEach = null)
    {
        var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = capacity }, new Tables());
        for (ulong ino = 1; ino <= (ulong)keys; ino++)
        {
            Acquire(table, [new InodeKey(ino, 1)]);
            afterEach?.Invoke();
        }

        return table;
    }

    /// <summary>For hits it holds only the host, since it reads a value that is wider than a word more slowly.</summary>
    public static FastConcurrentLru<InodeKey, uint> NewPeer(InodeKey[] keys)
    {
        var peer = new FastConcurrentLru<InodeKey, uint>(LargeCapacity);
        Array.ForEach(keys, key => peer.AddOrUpdate(key, 1));
        return peer;
    }

    public static FastConcurrentLru<InodeKey, HostDecision> FillPeer(int keys, Action afterEach)
    {
        // With room to spare, since it may evict before it is full.
        var peer = new FastConcurrentLru<InodeKey, HostDecision>(keys + (keys / 10));
        for (ulong ino = 1; ino <= (ulong)keys; ino++)
        {
            peer.AddOrUpdate(new InodeKey(ino, 1), new HostDecision(1, ino));
            afterEach();
        }

        return peer;
    }

    public static long Get(FastConcurrentLru<InodeKey, uint> peer, ReadOnlySpan<InodeKey> keys)
    {
        long hosts = 0;
        foreach (var key in keys)
        {
            hosts += peer.TryGet(key, out uint host) ? host : 0;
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
