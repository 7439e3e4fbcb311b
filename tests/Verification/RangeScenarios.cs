using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class RangeScenarios
{
    private static readonly Ranges Eights = new(8);

    [Fact]
    public void One_grant_serves_a_whole_range_on_every_server() => Run(Shape(grantSize: 8), s =>
    {
        var files = Enumerable.Range(0, 8).Select(i => s.Create($"/f{i}")).ToList();
        s.End(s.Clients[0].Send(new DropCaches(WholeCluster: true)));
        long before = s.Cluster.Leader!.Keys;

        Assert.Equal([true, .. new bool[7]], files.Select((file, i) => s.Do(i % 3, Stat(file)).Waited));
        Assert.Equal(1, s.Cluster.Leader.Keys - before);
    });

    [Fact]
    public void Making_using_and_removing_files_never_waits_for_the_balancer() => Run(Shape(grantSize: 8), s =>
    {
        s.Do(0, Stat(InodeKey.Root));
        var replies = Enumerable.Range(0, 30).SelectMany(i => (Operation[])
            [new Create($"/f{i}"), Stat($"/f{i}"), Rename($"/f{i}", "/last")]);

        // The range is asked for while the first create in it is being made durable.
        s.Network.Weather = s.Network.Weather with { NetworkLatency = TimeSpan.FromMicroseconds(1) };
        Assert.InRange(replies.Count(request => s.Do(1, request).Waited), 0, 1);
        Assert.Equal(0, s.Cluster.Leader!.Table.Migrations);
    });

    [Fact]
    public void A_key_that_leaves_its_range_is_an_exception_through_a_new_term_and_then_comes_back() => Run(Shape(grantSize: 8), s =>
    {
        var (moved, stayed) = (s.Create("/f"), s.Create("/g"));
        uint holder = s.Do(0, Stat(stayed)).FinishedBy;
        s.Take(1, moved);
        s.Leader.Kill();
        s.Cluster.Balancers[0].Revive();
        s.Cluster.Await(() => s.Cluster.IsWhole, "the next term");

        Assert.All(
            [0, 1, 2], server => Assert.Equal((s[1].Id, holder), (s.Do(server, Stat(moved)).FinishedBy, s.Do(server, Stat(stayed)).FinishedBy)));

        s[1].Table.EvictIdle(TimeSpan.Zero);
        s.World.RunFor(Lease / 5);
        Assert.Equal((holder, 8u, false), s.Do(0, Stat(moved)) is var reply ? (reply.FinishedBy, reply.RangeSize, reply.Waited) : default);
    });

    [Fact]
    public void A_range_that_is_recalled_leaves_behind_the_keys_in_use() => Run(Shape(grantSize: 8), s =>
    {
        var (busy, idle) = (s.Create("/f"), s.Create("/g"));
        s.Do(0, Stat(busy));
        s.Do(0, Stat(idle));
        Assert.True(s[0].Table.TryAcquire(busy, out var handle));

        s.Take(1, Eights.Of(busy.Ino));
        Assert.Equal((s[0].Id, s[1].Id), (s.Do(2, Stat(busy)).FinishedBy, s.Do(2, Stat(idle)).FinishedBy));
        handle.Dispose();
    });

    [Fact]
    public void Under_a_balancer_with_another_grant_size_the_servers_start_afresh() => Run(Shape(grantSize: 8), s =>
    {
        var (file, old) = (s.Create("/f"), s[0].Id);
        s.Do(0, Stat(file));
        s.Leader.Kill();
        s.Cluster.BalancerOptions = s.Cluster.BalancerOptions with { GrantSize = 3 };
        s.Cluster.Heal();

        Assert.Equal(3u, s.Do(1, Stat(file)).RangeSize);
        Assert.NotEqual(old, s[0].Id);
    });

    [Fact]
    public void A_client_cannot_pass_a_range_off_as_an_inode() =>
        Run(Shape(grantSize: 8), s => s.Do(0, Stat(new InodeKey(3, 0, 5)), Errno.ESTALE), seeds: 1);

    [Fact]
    public void With_classic_grants_hints_travel_on_replies_so_only_one_server_asks() =>
        Run(Shape(servers: 4, placement: PlacementPolicy.RoundRobin), s =>
    {
        s.Do(0, new MkDir("/a"));
        s.Create("/a/f");
        Enumerable.Range(0, 4).ToList().ForEach(server => s.Do(server, Stat(InodeKey.Root)));

        Assert.Equal([true, false, false, false], Enumerable.Range(0, 4).Select(server => s.Do(server, Stat("/a/f")).Waited));
    });

    [Fact]
    public void An_idle_cluster_sends_the_balancer_nothing() => Run(Shape(), s =>
    {
        long before = s.Cluster.Leader!.Messages;
        s.World.RunFor(Lease * 10);
        Assert.Equal((before, 3u), (s.Cluster.Leader.Messages, s.Cluster.Store.Roster.LastIncarnation));
    }, seeds: 2);

    [Fact]
    public void A_server_that_renews_its_lease_but_answers_no_recall_is_fenced() => Run(Shape(), s =>
    {
        var (file, deaf) = (s.Make(0, "/f"), s[0].Id);
        var directory = s.Make(1, "/d/");
        s.Network.Cut("s0", "b0");

        s.Do(1, new Link(file, new Location(directory, "l").Cursor));
        Assert.True(s.Cluster.Store.Roster.IsGone(deaf));
    }, seeds: 5);

    [Theory]
    [InlineData(false, 1000)]
    [InlineData(true, 1000)]
    [InlineData(true, 3)]
    public void Rebalancing_spreads_a_hot_spot_and_does_not_chase_one_that_alternates(bool rebalance, int leasesInEachPlace)
    {
        var shape = Shape(servers: 2, grantSize: 64);
        Run(shape with { Balancer = shape.Balancer with { Rebalance = rebalance, RebalanceAtPercent = 0 } }, s =>
        {
            var files = Enumerable.Range(0, 8).Select(i => s.Create($"/f{i}")).ToList();
            List<uint> finishers = [];
            for (var start = s.World.Now; s.World.Now - start < Lease * 40; s.World.RunFor(Lease / 200))
            {
                int place = (int)((s.World.Now - start) / Lease) / leasesInEachPlace % 2;
                finishers.AddRange(
                    files.GetRange(4 * place, 4).ConvertAll(file => s.Clients[0].Send(Stat(file))).Select(call => s.Reply(call).FinishedBy));
            }

            Assert.Equal(rebalance ? 2 : 1, finishers.TakeLast(100).Distinct().Count());
            Assert.InRange(s.Cluster.Leader!.Table.Migrations, rebalance ? 1 : 0, rebalance ? files.Count : 0);
        }, seeds: 1);
    }

    [Fact]
    public void A_server_with_time_to_spare_keeps_its_hot_spot()
    {
        var shape = Shape(servers: 2, grantSize: 64);
        Run(shape with { Balancer = shape.Balancer with { Rebalance = true } }, s =>
        {
            var files = Enumerable.Range(0, 4).Select(i => s.Create($"/f{i}")).ToList();
            for (var start = s.World.Now; s.World.Now - start < Lease * 5; s.World.RunFor(Lease / 200))
            {
                files.ForEach(file => s.Do(0, Stat(file)));
            }

            Assert.Equal(0, s.Cluster.Leader!.Table.Migrations);
        }, seeds: 1);
    }
}
