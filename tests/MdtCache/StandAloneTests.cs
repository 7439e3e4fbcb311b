using Bwmms.MdtCache;

namespace Bwmms.Tests;

/// <summary>The library through its public surface only.</summary>
public class StandAloneTests
{
    private static readonly InodeKey Key = new(7, 1);

    private readonly Resolver _resolver = new();

    [Fact]
    public async Task Concurrent_misses_on_one_key_make_one_request()
    {
        var table = NewTable(8);
        var callers = Enumerable.Range(0, 10).Select(_ => table.AcquireAsync(Key).AsTask()).ToList();
        _resolver.Answer.SetResult(new HostDecision(2));

        Assert.All(await Task.WhenAll(callers), handle => Assert.Equal((2u, false, true), (handle.Host, handle.IsHosted, handle.Waited)));
        Assert.Equal(1, _resolver.Calls);
    }

    [Fact]
    public async Task Keys_that_differ_in_generation_or_version_have_their_own_entries()
    {
        var table = NewTable(8, answered: true);
        foreach (var key in new[] { Key, Key with { Generation = 2 }, Key with { Version = 1 }, Key })
        {
            (await table.AcquireAsync(key)).Dispose();
        }

        Assert.Equal(new TableStatistics { Hits = 1, Misses = 3, UnusedHosted = 3 }, table.Statistics);
    }

    [Fact]
    public async Task A_failed_resolve_reaches_every_waiter_and_is_not_cached()
    {
        var table = NewTable(8);
        var (first, second) = (table.AcquireAsync(Key).AsTask(), table.AcquireAsync(Key).AsTask());
        _resolver.Answer.SetException(new TimeoutException());
        await Assert.ThrowsAsync<TimeoutException>(() => first);
        await Assert.ThrowsAsync<TimeoutException>(() => second);

        _resolver.Answer = new();
        _resolver.Answer.SetResult(new HostDecision(1));
        Assert.True((await table.AcquireAsync(Key)).IsHosted);
    }

    [Fact]
    public async Task A_grant_that_arrives_after_its_caller_gave_up_is_still_given_back()
    {
        var table = NewTable(0);
        using var cancel = new CancellationTokenSource();
        var callers = Enumerable.Range(0, 2).Select(_ => table.AcquireAsync(Key, cancellationToken: cancel.Token).AsTask()).ToArray();
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => Task.WhenAll(callers));
        table.CheckIntegrity();

        _resolver.Answer.SetResult(new HostDecision(1, Grant: 42));
        Assert.Equal((Key, 42ul), await _resolver.Released.Task.WaitAsync(Eventually.Timeout));
    }

    [Fact]
    public async Task A_copy_of_a_handle_cannot_reach_the_entry_once_it_is_recycled()
    {
        var table = NewTable(0, answered: true);
        var handle = await table.AcquireAsync(Key);
        var copy = handle;
        handle.Dispose();
        using var next = await table.AcquireAsync(new InodeKey(8, 1));

        Assert.Throws<ObjectDisposedException>(() => copy.Host);
        copy.Dispose();
        Assert.Equal(1, table.Statistics.InUse);
    }

    [Fact]
    public async Task A_hit_allocates_nothing()
    {
        var table = NewTable(8, answered: true);
        (await table.AcquireAsync(Key)).Dispose();
        Hit();

        long before = GC.GetAllocatedBytesForCurrentThread();
        for (int i = 0; i < 1000; i++)
        {
            Hit();
        }

        Assert.Equal(before, GC.GetAllocatedBytesForCurrentThread());

        void Hit()
        {
            var hit = table.AcquireAsync(Key);
            Assert.True(hit.IsCompletedSuccessfully);
            hit.Result.Dispose();
        }
    }

    [Fact]
    public void No_regular_pattern_of_keys_makes_long_chains()
    {
        const int Count = 20_000;
        var strides = Enumerable.Range(0, 48).Select(bit => 1ul << bit)
            .SelectMany(power => (ulong[])[power, power + 1, (3 * power) - 1, 1000 * power]);
        var patterns = strides.Select(stride => (Func<uint, InodeKey>)(i => new(i * stride, 1))).Append(i => new(7, i)).Append(i => new(7, 1, i));
        Assert.All(patterns, keyOf =>
        {
            var buckets = Enumerable.Range(0, Count).CountBy(i => keyOf((uint)i).GetHashCode() & 0x3FFF);
            Assert.InRange(buckets.Sum(bucket => (double)bucket.Value * bucket.Value) / Count, 1, 8);
        });
    }

    [Fact]
    public async Task The_integrity_check_sees_damage()
    {
        var table = NewTable(8, answered: true);
        (await table.AcquireAsync(Key)).Dispose();
        table.Inspect(core => core.Entries.Index.Find(Key)!.Usage = new Usage { References = 1 });

        Assert.Contains("does not belong", Assert.Throws<InvalidOperationException>(table.CheckIntegrity).Message);
    }

    [Fact]
    public async Task An_entry_is_idle_from_the_moment_of_its_last_use()
    {
        var clock = new Microsoft.Extensions.Time.Testing.FakeTimeProvider();
        var table = new MetadataTable(new TableOptions { LocalHost = 1, Clock = clock }, _resolver);
        _resolver.Answer.SetResult(new HostDecision(1));
        clock.Advance(TimeSpan.FromMinutes(1));
        (await table.AcquireAsync(InodeKey.Root)).Dispose();

        Assert.Equal(0, table.EvictIdle(TimeSpan.FromMinutes(1)));
        clock.Advance(TimeSpan.FromMinutes(1));
        Assert.Equal(1, table.EvictIdle(TimeSpan.FromMinutes(1)));
    }

    private MetadataTable NewTable(int capacity, bool answered = false)
    {
        if (answered)
        {
            _resolver.Answer.SetResult(new HostDecision(1));
        }

        return new MetadataTable(new TableOptions { LocalHost = 1, Capacity = capacity }, _resolver);
    }

    private sealed class Resolver : IHostResolver
    {
        public TaskCompletionSource<HostDecision> Answer { get; set; } = new();

        public TaskCompletionSource<(InodeKey, ulong)> Released { get; } = new();

        public int Calls { get; private set; }

        public ValueTask<HostDecision> ResolveAsync(InodeKey key)
        {
            Calls++;
            return new(Answer.Task);
        }

        public void Release(InodeKey key, ulong grant) => Released.TrySetResult((key, grant));
    }
}
