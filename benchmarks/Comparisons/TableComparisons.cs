using System.Diagnostics;
using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

internal static class TableComparisons
{
    private const string Peer = "BitFaster FastConcurrentLru";

    public static async Task HitsAsync()
    {
        var (table, peer) = (Tables.NewTable(Tables.Keys), Tables.NewPeer(Tables.Keys));
        InodeKey[][] keys = [Tables.Zipf(1 << 21, seed: 1), Tables.Zipf(1 << 21, seed: 2)];
        (string Name, Func<InodeKey[], long> Loop)[] ways =
            [("TryAcquire", all => Tables.TryAcquire(table, all)), ("AcquireAsync", all => Tables.Acquire(table, all))];
        foreach (var (name, loop) in ways)
        {
            foreach (int threads in (int[])[1, 2])
            {
                var (ours, theirs) = await Race.RatesAsync(() => OnThreads(threads, loop), () => OnThreads(threads, all => Tables.Get(peer, all)));
                Race.Print($"MDT hit, {name} and release, {threads} thread(s)", Peer, 1e9 / ours, 1e9 / theirs, "ns");
            }
        }

        long before = GC.GetAllocatedBytesForCurrentThread();
        long hits = Tables.Acquire(table, keys[0]) + Tables.TryAcquire(table, keys[0]);
        long allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        Console.WriteLine($"{hits:N0} hits allocated {allocated} bytes");

        // Every value is 1, so a loop's sum is its hits.
        async Task<long> OnThreads(int threads, Func<InodeKey[], long> loop) =>
            (await Task.WhenAll(keys[..threads].Select(mine => Task.Run(() => loop(mine))))).Min();
    }

    public static Task MemoryAsync()
    {
        foreach (int entries in (int[])[1_000_000, 10_000_000])
        {
            var (ours, theirs) = (Fill(entries, Tables.NewTable), Fill(entries, Tables.NewPeer));
            Race.Print($"Memory for an entry, at {entries:N0}", Peer, ours.Bytes, theirs.Bytes, "bytes");
            Race.Print("  the longest insert, with the collector's pauses", Peer, ours.Stall.TotalMilliseconds, theirs.Stall.TotalMilliseconds, "ms");
            Race.Print("  and without them", Peer, ours.OwnStall.TotalMilliseconds, theirs.OwnStall.TotalMilliseconds, "ms");
        }

        return Task.CompletedTask;
    }

    private static (double Bytes, TimeSpan Stall, TimeSpan OwnStall) Fill(int entries, Func<int, Action, object> make)
    {
        long before = GC.GetTotalMemory(forceFullCollection: true);
        var (last, paused, longest, longestOwn) = (0L, GC.GetTotalPauseDuration(), TimeSpan.Zero, TimeSpan.Zero);
        object table = make(entries, () =>
        {
            var (took, pausedNow) = (last == 0 ? default : Stopwatch.GetElapsedTime(last), GC.GetTotalPauseDuration());
            (longest, longestOwn) = (took > longest ? took : longest, took > longestOwn && pausedNow == paused ? took : longestOwn);
            (last, paused) = (Stopwatch.GetTimestamp(), pausedNow);
        });
        long bytes = GC.GetTotalMemory(forceFullCollection: true) - before;
        GC.KeepAlive(table);
        return ((double)bytes / entries, longest, longestOwn);
    }
}
