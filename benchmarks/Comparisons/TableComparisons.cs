using System.Diagnostics;
using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

internal static class TableComparisons
{
    private const string Peer = "BitFaster FastConcurrentLru";
    private const int Lookups = 1 << 21;

    /// <summary>Each peer is given the keys that the table keeps: inodes where it hosts them, and otherwise their ranges.</summary>
    public static async Task ServerHitsAsync()
    {
        var keys = Tables.Zipf(Lookups, seed: 1);
        await CompareAsync("an inode that it hosts", ServerTables.Here, key => key);
        await CompareAsync("a hint for another's range", ServerTables.There, key => ServerTables.Ranges.Of(key.Ino));

        async Task CompareAsync(string what, uint host, Func<InodeKey, InodeKey> keptAs)
        {
            var table = ServerTables.NewTable(Tables.Keys, host);
            InodeKey[] kept = [.. Tables.Inodes(Tables.Keys).Select(keptAs).Distinct()], asked = Array.ConvertAll(keys, key => keptAs(key));
            var (bitFaster, plain) = (Tables.NewPeer(kept), new PlainLru(TableOptions.DefaultCapacity));
            Array.ForEach(kept, key => plain.Add(key, host));

            var (ours, theirs) = await Race.RatesAsync(() => AllHits(ServerTables.Acquire(table, keys)), () => AllHits(plain.Get(asked)));
            Race.Print($"A server's hit, {what}", "Dictionary and LinkedList", 1e9 / ours, 1e9 / theirs, "ns");
            (ours, theirs) = await Race.RatesAsync(() => AllHits(ServerTables.Acquire(table, keys)), () => AllHits(Tables.Get(bitFaster, asked)));
            Race.Print($"A server's hit, {what}", Peer, 1e9 / ours, 1e9 / theirs, "ns");
            PrintAllocated(() => ServerTables.Acquire(table, keys));
        }
    }

    public static async Task LibraryHitsAsync()
    {
        var peer = Tables.NewPeer([.. Tables.Inodes(Tables.Keys)]);
        InodeKey[][] keys = [Tables.Zipf(Lookups, seed: 1), Tables.Zipf(Lookups, seed: 2)];

        // The compiler tunes a loop for what it sees first, and the path without a lock is the one that it inlines.
        foreach (int capacity in (int[])[Tables.LargeCapacity, TableOptions.DefaultCapacity])
        {
            var table = Tables.NewTable(Tables.Keys, capacity);
            (string Name, Func<InodeKey[], long> Loop)[] ways =
                [("TryAcquire", all => Tables.TryAcquire(table, all)), ("AcquireAsync", all => Tables.Acquire(table, all))];
            foreach (var (name, loop) in ways)
            {
                foreach (int threads in (int[])[1, 2])
                {
                    var (ours, theirs) = await Race.RatesAsync(
                        () => OnThreads(threads, loop), () => OnThreads(threads, all => Tables.Get(peer, all)));
                    Race.Print($"Library, capacity {capacity:N0}, {name}, {threads} thread(s)", Peer, 1e9 / ours, 1e9 / theirs, "ns");
                }
            }

            PrintAllocated(() => Tables.Acquire(table, keys[0]));
        }

        async Task<long> OnThreads(int threads, Func<InodeKey[], long> loop) =>
            AllHits((await Task.WhenAll(keys[..threads].Select(mine => Task.Run(() => loop(mine))))).Min());
    }

    public static Task MemoryAsync()
    {
        foreach (int entries in (int[])[1_000_000, 10_000_000])
        {
            var theirs = Fill(entries, afterEach => Tables.FillPeer(entries, afterEach));
            Print("a server's", Fill(entries, afterEach => ServerTables.NewTable(entries, ServerTables.Here, 2 * entries, afterEach)));
            Print("the library's", Fill(entries, afterEach => Tables.NewTable(entries, entries, afterEach)));

            void Print(string whose, (double Bytes, TimeSpan Stall, TimeSpan OwnStall) ours)
            {
                Race.Print($"Memory for {whose} entry, at {entries:N0}", Peer, ours.Bytes, theirs.Bytes, "bytes");
                Race.Print("  the longest insert, with GC pauses", Peer, ours.Stall.TotalMilliseconds, theirs.Stall.TotalMilliseconds, "ms");
                Race.Print("  and without them", Peer, ours.OwnStall.TotalMilliseconds, theirs.OwnStall.TotalMilliseconds, "ms");
            }
        }

        return Task.CompletedTask;
    }

    private static long AllHits(long hits) => hits == Lookups ? hits : throw new InvalidOperationException($"{Lookups - hits} lookups missed");

    private static void PrintAllocated(Func<long> loop)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        long hits = loop();
        long allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        Console.WriteLine($"{hits:N0} hits allocated {allocated} bytes");
    }

    private static (double Bytes, TimeSpan Stall, TimeSpan OwnStall) Fill(int entries, Func<Action, object> make)
    {
        long before = GC.GetTotalMemory(forceFullCollection: true);
        var (last, paused, longest, longestOwn) = (0L, GC.GetTotalPauseDuration(), TimeSpan.Zero, TimeSpan.Zero);
        object table = make(() =>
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
