using Bwmms.MdtCache;
using static Bwmms.Tests.RecordingPort;

namespace Bwmms.Tests;

public class EvictionTests
{
    [Fact]
    public void When_full_the_least_recently_used_hosted_key_is_given_back()
    {
        var port = new RecordingPort(capacity: 3);
        port.Use(Here, 1, 2, 3, 1, 4);

        Assert.Equal([(2, 2, false)], port.Released);
        Assert.Equal([3, 1, 4], port.List(entries => entries.UnusedHosted));
    }

    [Fact]
    public void With_one_shared_LRU_the_oldest_of_either_list_goes()
    {
        var port = new RecordingPort(capacity: 3, hostedShare: 1, hasOneLru: true);
        foreach (var (host, ino) in new (uint, ulong)[] { (Here, 1), (There, 2), (There, 3), (Here, 4), (Here, 5) })
        {
            port.Clock.Advance(TimeSpan.FromSeconds(1));
            port.Use(host, ino);
        }

        Assert.Equal([4, 5, 3], port.List(entries => entries.UnusedHosted).Concat(port.List(entries => entries.UnusedUnhosted)));
    }

    [Fact]
    public void When_a_hint_is_evicted_the_balancer_hears_nothing()
    {
        var port = new RecordingPort(capacity: 2);
        port.Use(There, 1, 2, 3);

        Assert.Empty(port.Released);
        Assert.Equal([2, 3], port.List(entries => entries.UnusedUnhosted));
    }

    [Fact]
    public void A_list_may_use_spare_room_and_yields_it_down_to_its_share()
    {
        var port = new RecordingPort(capacity: 8, hostedShare: 0.75);
        port.Use(There, 1, 2, 3, 4, 5, 6, 7, 8);
        Assert.Equal(8, port.Table.Statistics.UnusedUnhosted);

        port.Use(Here, [.. Enumerable.Range(100, 50).Select(ino => (ulong)ino)]);
        Assert.Equal([7, 8], port.List(entries => entries.UnusedUnhosted));
        Assert.Equal(6, port.Table.Statistics.UnusedHosted);
    }

    [Fact]
    public void With_capacity_zero_an_entry_lives_exactly_as_long_as_it_is_used()
    {
        var port = new RecordingPort(capacity: 0);
        var handle = port.Hold(1);
        port.Use(Here, 1, 2);
        Assert.Equal([(2, 2, false)], port.Released);

        handle.Dispose();
        Assert.Equal(new TableStatistics { Hits = 1, Misses = 2, Evictions = 2 }, port.Table.Statistics);
    }

    [Fact]
    public void Idle_entries_go_oldest_first_and_no_more_than_the_limit_at_once()
    {
        var port = new RecordingPort(capacity: 100);
        port.Use(Here, 1, 2, 3);
        port.Clock.Advance(TimeSpan.FromMinutes(1));

        // A server's table dates a use by its last look for idle entries.
        Assert.Equal(0, port.Table.EvictIdle(TimeSpan.FromMinutes(2)));
        port.Use(Here, 2);

        Assert.Equal(1, port.Table.EvictIdle(TimeSpan.FromMinutes(1), limit: 1));
        Assert.Equal(1, port.Table.EvictIdle(TimeSpan.FromMinutes(1)));
        Assert.Equal([1, 3], port.Released.Select(release => (int)release.Ino));
    }

    [Fact]
    public void A_scan_finds_every_hosted_key_though_the_table_grows_under_it()
    {
        var port = new RecordingPort(capacity: 100_000);
        ulong next = 1;
        for (; next <= 3000; next++)
        {
            port.Table.Accept(Key(next), new HostDecision(Here, next));
        }

        HashSet<ulong> seen = [];
        int cursor = 0;
        for (bool more = true; more;)
        {
            List<(InodeKey Key, ulong Grant)> page = [];
            more = port.Table.ScanHosted(ref cursor, 200, page);
            seen.UnionWith(page.Select(held => held.Key.Ino));
            for (int i = 0; i < 100; i++, next++)
            {
                _ = port.Acquire(next);
            }
        }

        Assert.Equal(3000, seen.Count);
        port.Table.CheckIntegrity();
    }
}
