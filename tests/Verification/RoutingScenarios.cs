using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Transport;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>Clients that go to the right server. Each of three servers hosts one file, and the client is given only the first server.</summary>
public class RoutingScenarios
{
    private static readonly string[] Files = ["/d/f0", "/d/f1", "/d/f2"];
    private static readonly ClusterShape Direct = Shape(grantSize: 8) with { Client = ClusterShape.UsualClient };

    [Theory]
    [InlineData(true, 0)]
    [InlineData(false, 2)]
    public void A_warm_operation_takes_one_hop_unless_routing_is_fixed(bool isDirect, int forwards) =>
        Run(Direct with { Client = Direct.Client with { DirectRouting = isDirect } }, s =>
        {
            var (client, keys) = Warm(s);
            Assert.Equal(forwards, ForwardsOf(s, client, Files.Select(file => Stat(file))));
            Assert.Equal(forwards, ForwardsOf(s, client, keys.Select(key => Chown(key, 7))));
        });

    [Fact]
    public void A_wrong_hint_costs_one_forward_and_the_reply_corrects_it() => Run(Direct, s =>
    {
        var (client, keys) = Warm(s);
        s.Take(2, keys[1]);
        Assert.Equal([1, 0], Enumerable.Range(0, 2).Select(_ => ForwardsOf(s, client, [Stat(keys[1])])));
    });

    [Fact]
    public void A_cache_asks_the_right_server_for_a_lock_that_it_never_had() => Run(Direct, s =>
    {
        var client = s.Caching(address: s.Cluster.Servers[0].Address);
        var keys = Enumerable.Range(0, 4).Select(i => s.Create($"/f{i}")).ToList();
        s.Take(1, RangeKey.Around(keys[0].Ino, 8));
        keys[..3].ForEach(key => s.Do(client, Stat(key)));
        s.World.RunFor(Lease / 10);

        List<string> asked = [];
        s.Network.Arriving += delivery =>
            asked.AddRange(delivery.Message is LockRequest request && request.Key == keys[3] ? [delivery.Receiver] : []);
        s.Do(client, Stat(keys[3]));
        Assert.Equal(["s1"], asked);
    });

    [Fact]
    public void A_server_that_the_client_cannot_reach_delays_nothing() => Run(Direct, s =>
    {
        var (client, _) = Plant(s);
        s.Network.Cut(client.Process.Machine, "s1");
        for (int round = 0; round < 20; round++, s.World.RunFor(Lease / 4))
        {
            var start = s.World.Now;
            Assert.Equal(s[1].Id, s.Do(client, Stat(Files[1])).FinishedBy);
            Assert.InRange(s.World.Now - start, TimeSpan.Zero, Lease / 10);
        }
    }, seeds: 5);

    [Fact]
    public void A_change_whose_direct_route_is_cut_is_applied_once_by_way_of_another_server() => Run(Direct, s =>
    {
        var (client, keys) = Warm(s);
        s.Network.Cut("s1", client.Process.Machine);
        s.Do(client, new Link(keys[1], "/d/again"));
        s.Do(client, Chown(keys[1], 7));
        Assert.Equal((2u, 7u), s.Do(client, Stat(keys[1])).Attributes is { } file ? (file.LinkCount, file.Uid) : default);
    });

    [Fact]
    public void Shortcuts_make_way_on_a_crowded_server() => Run(Direct, s =>
    {
        var node = s.Cluster.NewProcess("crowd").Node;
        var shortcuts = Connect(Acceptor.MaxConnectionsFromOneMachine, Features.Shortcut);
        Assert.InRange(shortcuts.Count(connection => connection.IsEstablished), 700, Acceptor.MaxConnectionsFromOneMachine * 3 / 4);

        Assert.All(Connect(1000, Features.None), connection => Assert.True(connection.IsEstablished));

        List<OutboundConnection> Connect(int count, Features features)
        {
            List<OutboundConnection> connections = [];
            for (; count > 0; count--, s.World.RunFor(Lease / 100))
            {
                node.Strand.Post(() => connections.Add(new OutboundConnection(node, s.Cluster.Servers[0].Address, wanted: features)));
            }

            return connections;
        }
    }, seeds: 1);

    [Fact]
    public void An_edge_goes_to_the_right_server_too() => Run(Direct, s =>
    {
        var (_, keys) = Plant(s);
        var client = s.Cluster.AddClient([s.Cluster.AddEdge(new() { Connect = [s.Cluster.Servers[0].Address], DiskBytes = 0 }).Address], cache: null);
        var changes = keys.ConvertAll(key => Chown(key, 7));
        Settle(s, client, changes);
        Assert.Equal(0, ForwardsOf(s, client, changes));
    }, seeds: 5);

    [Fact]
    public void Hints_are_bounded_and_the_newest_are_kept()
    {
        var hints = new RangeHints();
        for (uint range = 0; range < 2 * RangeHints.MaxRanges; range++)
        {
            hints.Learn(range * 8, size: 8, host: range + 1);
        }

        var known = Enumerable.Range(0, 2 * RangeHints.MaxRanges).Where(range => hints.HostOf((ulong)range * 8) == range + 1).ToList();
        Assert.InRange(known.Count, RangeHints.MaxRanges / 2, RangeHints.MaxRanges);
        Assert.InRange(known[0], RangeHints.MaxRanges, 2 * RangeHints.MaxRanges);
    }

    private static (SimClient Client, List<InodeKey> Keys) Plant(Scenario s)
    {
        s.Take(0, InodeKey.Root);
        s.Make(0, "/d/");
        return (s.Cluster.AddClient([s.Cluster.Servers[0].Address], cache: null), [.. Files.Select((file, server) => s.Make(server, file))]);
    }

    private static (SimClient Client, List<InodeKey> Keys) Warm(Scenario s)
    {
        var (client, keys) = Plant(s);
        Settle(s, client, [.. Files.Select(file => Stat(file))]);
        return (client, keys);
    }

    /// <summary>A round each for the members, the hints, the connections and the replicas.</summary>
    private static void Settle(Scenario s, SimClient client, List<Operation> requests)
    {
        for (int round = 0; round < 4; round++, s.World.RunFor(Lease / 10))
        {
            requests.ForEach(request => s.Do(client, request));
        }
    }

    private static int ForwardsOf(Scenario s, SimClient client, IEnumerable<Operation> requests)
    {
        long before = s.Forwards;
        requests.ToList().ForEach(request => s.Do(client, request));
        return (int)(s.Forwards - before);
    }
}
