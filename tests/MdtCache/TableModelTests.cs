using Bwmms.MdtCache;
using CsCheck;

namespace Bwmms.Tests;

/// <summary>The table against three plain lists. A failure prints its seed, and the shortest steps that CsCheck finds for it.</summary>
public class TableModelTests
{
    internal enum Step
    {
        Acquire,
        Release,
        DropHint,
        Recall,
        EvictIdle,
    }

    [Fact]
    public void Lists_counts_and_LRU_order_match_a_simple_model() =>
        Gen.Select(Gen.Int[0, 6], Gen.Int[0, 4], Gen.Select(Gen.Frequency(
            (6, Step.Acquire), (6, Step.Release), (1, Step.DropHint), (1, Step.Recall), (1, Step.EvictIdle)), Gen.ULong[1, 10]).Array[0, 120])
            .Sample((capacity, quarters, steps) =>
            {
                var (port, model) = (new RecordingPort(capacity, quarters / 4.0), new Model(capacity, capacity * quarters / 4));
                List<(ulong Ino, EntryHandle Handle)> held = [];
                List<EntryHandle> ended = [];
                foreach (var (step, ino) in steps)
                {
                    Apply(port, model, step, ino, held, ended);
                    port.Table.CheckIntegrity();
                    Assert.Equal(model.InUse, port.List(set => set.InUse));
                    Assert.Equal(model.Hosted, port.List(set => set.UnusedHosted));
                    Assert.Equal(model.Hints, port.List(set => set.UnusedUnhosted));
                    Assert.Equal(model.Released, port.Released.Select(release => release.Ino));
                    Assert.Equal((model.Hits, model.Misses, model.Evictions),
                        (port.Table.Statistics.Hits, port.Asked.Count, port.Table.Statistics.Evictions));
                }

                // However their entries have been reused since, old handles stay void.
                Assert.All(ended, handle => Assert.Throws<ObjectDisposedException>(() => handle.Key));
            }, iter: 1000);

    [Fact]
    public void Entries_come_back_from_the_pool() => Gen.ULong[1, 1000].Array[1, 200].Sample(inos =>
    {
        var port = new RecordingPort(capacity: 4);
        HashSet<Entry> objects = [];
        foreach (ulong ino in inos)
        {
            using var handle = port.Hold(ino);
            objects.Add(port.Table.Inspect(core => core.Entries.Index.Find(RecordingPort.Key(ino))!));
        }

        Assert.InRange(objects.Count, 1, 5);
    });

    [Fact]
    public void Concurrent_callers_on_a_tiny_table_lose_no_grant_and_no_count() =>
        Gen.Select(Gen.Int[0, 3], Gen.ULong[1, 6].Array[1, 300].Array[2, 4]).Sample((capacity, callers) =>
        {
            var resolver = new CountingResolver();
            var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = capacity }, resolver);
            Task.WaitAll(callers.Select(inos => Task.Run(async () =>
            {
                foreach (ulong ino in inos)
                {
                    using var handle = await table.AcquireAsync(RecordingPort.Key(ino));
                    Assert.Equal((RecordingPort.Key(ino), ino % 2 == 1), (handle.Key, handle.IsHosted));
                }
            })));

            table.CheckIntegrity();
            Assert.Equal((callers.Sum(inos => inos.Length), 0), (table.Statistics.Lookups, table.Statistics.InUse));
            table.EvictIdle(TimeSpan.Zero);

            // The thread that delivered the last decision may still be giving back what that evicted.
            Assert.True(SpinWait.SpinUntil(() => resolver.Outstanding.IsEmpty, Eventually.Timeout));
            Assert.Equal(0, resolver.ReleasedTwice);
        }, iter: 200, threads: 1);

    [Fact]
    public async Task In_a_large_table_a_hit_that_took_no_lock_still_keeps_its_entry_hosted()
    {
        var resolver = new CountingResolver();
        var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = TableOptions.MaxExactCapacity + 1 }, resolver);
        Task[] callers = [.. Enumerable.Range(0, 3).Select(seed => Task.Run(async () =>
        {
            var random = new Random(seed);
            for (int i = 0; i < 100_000; i++)
            {
                var key = RecordingPort.Key((ulong)random.Next(1, 6));
                using var handle = await table.AcquireAsync(key);
                Assert.Equal((key, key.Ino % 2 == 1), (handle.Key, handle.IsHosted));
                Assert.True(!handle.IsHosted || table.StateOf(key) == EntryState.Ldt, $"seed {seed}: {key} was given back while in use");
                table.EvictIdle(TimeSpan.Zero, limit: random.Next(3));
            }
        }))];
        await Task.WhenAll(callers);

        table.CheckIntegrity();
        Assert.Equal(300_000, table.Statistics.Lookups);
    }

    [Fact]
    public async Task In_a_large_table_an_entry_that_is_hit_outlives_a_scan_and_a_handle_ends_once()
    {
        var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = TableOptions.MaxExactCapacity + 1 }, new CountingResolver());
        for (ulong ino = 1; ino < 400_000; ino += 2)
        {
            (await table.AcquireAsync(RecordingPort.Key(ino % 1000 == 1 ? 1 : ino))).Dispose();
        }

        Assert.Equal((399, false), (table.Statistics.Hits, table.TryAcquire(RecordingPort.Key(3), out _)));
        Assert.True(table.TryAcquire(RecordingPort.Key(1), out var first));
        var copy = first;
        first.Dispose();
        Assert.True(table.TryAcquire(RecordingPort.Key(1), out var second));
        Assert.Throws<ObjectDisposedException>(() => copy.Host);
        copy.Dispose();
        Assert.True(second.IsHosted);
    }

    private static void Apply(
        RecordingPort port, Model model, Step step, ulong ino, List<(ulong Ino, EntryHandle Handle)> held, List<EntryHandle> ended)
    {
        switch (step)
        {
            case Step.Acquire:
                held.Add((ino, port.Hold(ino, ino % 2 == 1 ? RecordingPort.Here : RecordingPort.There)));
                model.Acquire(ino);
                break;
            case Step.Release when held.Count > 0:
                var (key, handle) = held[(int)ino % held.Count];
                held.RemoveAt((int)ino % held.Count);
                ended.AddRange(held.Exists(other => other.Ino == key) ? [] : [handle]);
                handle.Dispose();
                model.Release(key, isLast: !held.Exists(other => other.Ino == key));
                break;
            case Step.DropHint when !model.InUse.Contains(ino):
                port.Table.DropHint(RecordingPort.Key(ino), RecordingPort.There);
                model.Hints.Remove(ino);
                break;
            case Step.Recall when model.Hosted.Remove(ino):
                port.Table.Recall(RecordingPort.Key(ino), ino, RecordingPort.There);
                model.Released.Add(ino);
                model.Hints.Add(ino);
                break;
            case Step.EvictIdle:
                port.Table.EvictIdle(TimeSpan.Zero, limit: 1);
                model.Evict(model.Hosted.Count > 0 ? model.Hosted : model.Hints);
                break;
        }
    }

    private sealed class Model(int capacity, int hostedRoom)
    {
        private readonly HashSet<ulong> _hostedInUse = [];

        public List<ulong> InUse { get; } = [];

        public List<ulong> Hosted { get; } = [];

        public List<ulong> Hints { get; } = [];

        public List<ulong> Released { get; } = [];

        public long Hits { get; private set; }

        public int Misses { get; private set; }

        public long Evictions { get; private set; }

        public void Acquire(ulong ino)
        {
            bool wasHosted = Hosted.Remove(ino);
            bool isHit = wasHosted || Hints.Remove(ino) || InUse.Contains(ino);
            InUse.AddRange(InUse.Contains(ino) ? [] : [ino]);
            _hostedInUse.UnionWith(wasHosted || (!isHit && ino % 2 == 1) ? [ino] : []);
            (Hits, Misses) = (Hits + (isHit ? 1 : 0), Misses + (isHit ? 0 : 1));

            // A miss is two steps of the table, the question and the answer, and each may evict three.
            Trim(isHit ? 3 : 6);
        }

        public void Release(ulong ino, bool isLast)
        {
            if (isLast && InUse.Remove(ino))
            {
                (_hostedInUse.Remove(ino) ? Hosted : Hints).Add(ino);
            }

            Trim(3);
        }

        public void Evict(List<ulong> list)
        {
            if (list.Count > 0)
            {
                Released.AddRange(list == Hosted ? [list[0]] : []);
                list.RemoveAt(0);
                Evictions++;
            }
        }

        private void Trim(int most)
        {
            for (; most > 0 && InUse.Count + Hosted.Count + Hints.Count > capacity; most--)
            {
                var (hostedOver, hintsOver) = (Hosted.Count - hostedRoom, Hints.Count - (capacity - hostedRoom));
                Evict(hostedOver > Math.Max(hintsOver, 0) ? Hosted : hintsOver > 0 ? Hints : []);
            }
        }
    }

    private sealed class CountingResolver : IHostResolver
    {
        private ulong _lastGrant;
        private int _releasedTwice;

        public System.Collections.Concurrent.ConcurrentDictionary<ulong, InodeKey> Outstanding { get; } = new();

        public int ReleasedTwice => _releasedTwice;

        public async ValueTask<HostDecision> ResolveAsync(InodeKey key)
        {
            ulong grant = Interlocked.Increment(ref _lastGrant);
            if (grant % 3 == 0)
            {
                await Task.Yield();
            }

            return key.Ino % 2 == 1 && Outstanding.TryAdd(grant, key) ? new HostDecision(1, grant) : new HostDecision(2);
        }

        public void Release(InodeKey key, ulong grant) =>
            Interlocked.Add(ref _releasedTwice, Outstanding.TryRemove(KeyValuePair.Create(grant, key)) ? 0 : 1);
    }
}
