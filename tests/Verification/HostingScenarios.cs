using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>Known ways for a key to get two hosts, or none.</summary>
public class HostingScenarios
{
    public static MatrixTheoryData<string, string> Deaths { get; } = new(
        ["giver", "taker", "balancer"], ["ask", "recall", "release", "grant", "granted"]);

    /// <summary>Each gives back at once what it has not asked for, so they could pass a key to and fro until the deadline.</summary>
    [Fact]
    public void A_forwarded_request_stays_where_it_is_when_every_server_is_draining() =>
        Run(Shape(servers: 2, capacity: 0, placement: PlacementPolicy.RoundRobin), s =>
        {
            var file = s.Make(0, "/f");
            s[0].Steering.IsDraining = s[1].Steering.IsDraining = true;
            s.World.RunFor(Lease);
            int refusals = 0;
            s.Network.Sending += delivery => refusals += delivery.Message is Redirect { NotHere: true } ? 1 : 0;
            for (uint uid = 1; uid < 10; uid++)
            {
                s.Do(0, Chown(file, uid));
                s.World.RunFor(Lease / 2);
            }

            Assert.Equal(0, refusals);
        });

    [Fact]
    public void Two_servers_hints_name_each_other_and_the_request_still_ends() => Run(Shape(servers: 4), s =>
    {
        var file = s.Make(3, "/f");
        foreach (var (server, believed) in new[] { (0, 1), (1, 2), (2, 1) })
        {
            s.Do(server, Stat(file));
            s[server].Table.CorrectHint(file, s[3].Id, s[believed].Id);
        }

        long before = s[0].Router.Forwards;
        Assert.Equal(s[3].Id, s.Do(0, Stat(file)).FinishedBy);
        Assert.Equal(3, s[0].Router.Forwards - before);
    });

    [Theory]
    [MemberData(nameof(Deaths))]
    public void Whoever_dies_at_any_step_of_a_hand_over_there_is_never_a_second_host(string victim, string step) => Run(Shape(balancers: 2), s =>
    {
        var (directory, file) = (s.Make(1, "/d/"), s.Make(0, "/f"));
        var machine = victim == "giver" ? s.Cluster.Servers[0] : victim == "taker" ? s.Cluster.Servers[1] : s.Leader;
        var died = s.On(
            delivery => delivery.Message switch
            {
                Asks asks => step == "ask"
                    ? asks.Questions.Any(ask => ask.Key == file)
                    : step == "release" && asks.Releases.Any(held => held.Key == file),
                Orders orders => orders.Items.Any(
                    order => order.Key == file && (order.Kind == OrderKind.Recall ? step == "recall" : step.StartsWith('g'))),
                _ => false,
            },
            delivery =>
            {
                if (step != "granted" && delivery.Receiver == machine.Name)
                {
                    delivery.To.Break(Lease);
                }

                s.World.After(TimeSpan.Zero, () => machine.Kill(noticedWithin: Lease));
            });

        var link = s.Clients[1].Send(new Link(file, new Location(directory, "l").Cursor));
        s.Await(died);
        var changes = s.Clients.Select((client, i) => client.Send(Chown(file, (uint)i + 1))).ToList();

        Assert.All(changes.Append(link), call => Assert.Equal(Errno.Ok, s.Reply(call).Errno));
        Assert.Equal(2u, s.Do(2, Stat(file)).Attributes!.LinkCount);
    }, seeds: 8);

    [Fact]
    public void A_release_that_comes_after_a_newer_grant_to_the_same_server_is_void() => Run(Shape(servers: 2, capacity: 0), s =>
    {
        var file = s.Make(1, "/f");
        s.World.RunFor(Lease / 4);

        // The server gives up and asks again, so two grants are on their way. It releases the first before it sees the second.
        var grants = new List<ulong>();
        s.Network.Sending += delivery => grants.AddRange(
            (delivery.Message as Orders)?.Items.Where(order => order.Key == file).Select(order => order.Grant) ?? []);
        s.Network.Cut("b0", "s0");
        var stat = s.Clients[0].Send(Stat(file));
        s.Cluster.Await(() => grants.Count == 2, "a second grant");
        var late = s.On(delivery => delivery.Message is Asks asks && asks.Releases.Contains(new Holding(file, grants[0])),
            _ => s.Network.Cut("s0", "b0"));
        s[0].Balancer.Release(file, grants[0], Giving.Recalled);
        s.Await(late);
        s.World.RunFor(Lease / 100);

        Assert.Contains((file, s[0].Id), s.Cluster.Leader!.Table.Hosts);
        var change = s.Clients[1].Send(Chown(file, 7));
        s.Network.MendAll();
        Assert.Equal((Errno.Ok, Errno.Ok), (s.Reply(stat).Errno, s.Reply(change).Errno));
    });

    [Fact]
    public void The_balancer_restarts_while_every_MDT_is_full_and_cached_work_never_stops() => Run(Shape(capacity: 40), s =>
    {
        var files = Enumerable.Range(0, 150).Select(i => s.Make(i % 3, $"/f{i}")).ToArray();
        uint[] incarnations = [s[0].Id, s[1].Id, s[2].Id];
        Assert.All([s[0], s[1], s[2]], self => Assert.Equal(40, self.Table.Statistics.UnusedHosted + self.Table.Statistics.UnusedUnhosted));

        s.Leader.Kill();
        s.World.After(Lease * 2, () => s.Cluster.Balancers[0].Revive(onNewPort: true));
        for (uint i = 0; !s.Cluster.IsWhole; i++)
        {
            int server = (int)(i % 3);
            var start = s.World.Now;
            Assert.False(s.Do(server, Chown(files[147 + server], i)).Waited);
            Assert.InRange(s.World.Now - start, TimeSpan.Zero, Lease / 100);
            s.World.RunFor(Lease / 50);
        }

        Assert.Equal(incarnations, new[] { s[0].Id, s[1].Id, s[2].Id });
        Assert.Equal(2u, s.Cluster.Leader!.Term);
    }, seeds: 5);

    [Fact]
    public void A_server_that_was_paused_past_its_lease_writes_nothing_and_serves_nothing_stale() => Run(Shape(), s =>
    {
        var (file, paused, old) = (s.Make(0, "/f"), s.Cluster.Servers[0].Process, s[0].Id);
        var (writer, reader) = (s.Cluster.AddClient(0), s.Clients[0]);
        s.Do(0, Stat(file));

        // One change is held up on its way to the store. Its client dies, so only the fence can stop it.
        s.Network.Cut("s0", SimStore.Machine);
        writer.Send(Chown(InodeKey.Root, 1));
        s.World.RunFor(Lease / 100);
        writer.Process.Kill();
        s.Cluster.Clients.Remove(writer);
        paused.Pause();
        s.Do(1, Chown(file, 2));
        s.Do(1, Chown(InodeKey.Root, 2));

        // One read waits in the socket, and is handled before the server can learn of its fence.
        var read = reader.Send(Stat(file));
        s.World.RunFor(Lease / 100);
        paused.Resume();
        Assert.Equal(2u, s.Reply(read).Attributes!.Uid);

        s.Network.MendAll();
        s.Cluster.Await(() => s.Cluster.IsWhole, "a new incarnation");
        Assert.NotEqual(old, s[0].Id);
        Assert.Equal(2u, s.Do(0, Stat(InodeKey.Root)).Attributes!.Uid);
    });

    [Fact]
    public void A_balancer_that_was_paused_past_its_lease_grants_nothing_that_counts() => Run(Shape(balancers: 2), s =>
    {
        var file = s.Do(0, new Create("/f")).Attributes!.Key;
        var old = s.Leader;
        old.Process.Pause();
        s.Network.Cut(old.Name, SimStore.Machine);

        // A question reaches the old term as late as it can, and its answer is given after the new term has placed the key.
        s.Cluster.Await(() => s.Cluster.Store.Roster.Balancer.Term == 2, "the next term");
        var asked = s.Clients.Select(client => client.Send(Stat(file))).ToList();
        uint host = s.Reply(asked[0]).FinishedBy;
        old.Process.Resume();
        s.World.RunFor(Lease);

        Assert.All(asked, call => Assert.Equal(host, s.Reply(call).FinishedBy));
        Assert.Equal([host], s.Cluster.Audit.Monitor.Hosted().Where(held => held.Key == file).Select(held => held.Host));
        Assert.Equal(2u, s.Cluster.Store.Roster.Balancer.Term);
    });

    [Fact]
    public void A_grant_of_an_older_term_that_arrives_after_the_report_is_void() => Run(Shape(servers: 2), s =>
    {
        var file = s.Do(0, new Create("/f")).Attributes!.Key;
        s.Network.Cut("b0", "s0");
        var asked = s.Clients[0].Send(Stat(file));
        s.Cluster.Await(() => s.Cluster.Leader!.Table.Hosts.Any(held => held.Key == file), "the grant");

        // The old term resigns, so the new one starts while the grant is still on its way.
        var next = new SimMachine(s.Cluster, "b1", s.Cluster.StartBalancer);
        s.Cluster.Balancers[0].Stop();
        s.Cluster.Balancers[0] = next;
        s.Cluster.Await(() => s.Cluster.IsWhole, "the next term");
        s.Take(1, file);
        s.Network.MendAll();
        s.World.RunFor(Lease / 100);

        Assert.Equal([(file, s[1].Id)], s.Cluster.Audit.Monitor.Hosted().Where(held => held.Key == file));
        Assert.Equal(Errno.Ok, s.Reply(asked).Errno);
    });

    [Fact]
    public void With_a_working_set_ten_times_the_capacity_everything_stays_bounded() =>
        Run(Shape(capacity: 20, placement: PlacementPolicy.RoundRobin), s =>
    {
        var files = Enumerable.Range(0, 600).Select(i => s.Do(0, new Create($"/f{i}"))).ToList();
        for (int round = 0; round < 300; round++)
        {
            var calls = s.Clients.SelectMany(client => Enumerable.Range(0, 3).Select(_ => client.Send(Stat($"/f{s.World.Random.Next(files.Count)}"))))
                .ToList();
            calls.ForEach(call => s.Reply(call));

            // The table bounds the inodes that are cached, and the name cache is all else that grows with the working set.
            Assert.All([s[0], s[1], s[2]], self => Assert.InRange(self.Table.Inspect(core => core.Entries.Index.Count), 0, 20 + calls.Count));
            Assert.All([s[0], s[1], s[2]], self => Assert.InRange(self.Names.Count, 0, 20));
            Assert.InRange(s.Cluster.Leader!.Table.Count, 0, 3 * (20 + calls.Count));
        }

        Assert.InRange(s[0].Table.Statistics.Evictions, 600, long.MaxValue);
    }, seeds: 2);

    [Theory]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public void Service_is_back_within_two_leases_of_a_kill(bool server, bool balancer) => Run(Shape(balancers: 2), s =>
    {
        var (hosted, cold) = (s.Make(0, "/f"), s.Do(0, new Create("/g")).Attributes!.Key);
        s.World.RunFor(s.World.UpTo(Lease));
        var start = s.World.Now;
        s.Cluster.Machines.FindAll(machine => machine == s.Leader ? balancer : server && machine.Name == "s0").ForEach(machine => machine.Kill());

        Assert.All([s.Clients[0].Send(Chown(hosted, 1)), s.Clients[1].Send(Stat(cold))], call => Assert.Equal(Errno.Ok, s.Reply(call).Errno));
        Assert.InRange(s.World.Now - start, TimeSpan.Zero, Lease * 2);
    });

    [Fact]
    public void A_server_that_restarts_at_its_address_is_not_called_in_a_tight_loop() => Run(Shape(servers: 2), s =>
    {
        var file = s.Make(1, "/f");
        s.Do(0, Stat(file));
        s.Cluster.Servers[1].Kill();
        s.Cluster.Servers[1].Revive();
        s.World.RunFor(Lease / 10);

        s.Do(0, Stat(file));
        Assert.InRange(s[0].Router.Forwards, 2, 100);
    });

    [Fact]
    public void Without_a_balancer_cached_work_goes_on_and_other_work_ends_with_the_cause() => Run(Shape(servers: 1), s =>
    {
        var cold = s.Do(0, new Create("/cold")).Attributes!.Key;
        s.Leader.Kill();

        s.Do(0, new Create("/new"));
        Assert.Contains("no balancer", Assert.IsType<Failure>(s.End(s.Clients[0].Send(Stat(cold)))).Reason);
    });

    [Fact]
    public void Requests_do_not_pile_up_behind_a_store_that_hangs() => Run(Shape(servers: 1), s =>
    {
        var unread = s.Make(0, "/f");
        s.Network.Cut("s0", SimStore.Machine);
        s.Leader.Process.Pause();
        var calls = Enumerable.Range(0, 20).Select(_ => s.Clients[0].Send(Stat(unread))).ToList();
        s.World.RunFor(Lease * 1.5);
        int whenTheLeaseEnded = Queued();
        calls.ForEach(call => s.End(call));

        Assert.Equal(whenTheLeaseEnded, Queued());

        int Queued() => s[0].Table.Inspect(core => core.Entries.Index.Find(unread)!.References);
    });

    [Fact]
    public void Callers_that_are_refused_together_do_not_each_open_connections() => Run(Shape(servers: 1), s =>
    {
        s.Network.Cut("s0", SimStore.Machine);
        s.World.RunFor(Lease * 1.1);
        int opened = 0;
        s.Network.Sending += delivery => opened += delivery is { Sender: "c0", Message: Hello } ? 1 : 0;

        Enumerable.Range(0, 100).Select(_ => s.Clients[0].Send(Stat(InodeKey.Root))).ToList().ForEach(call => s.End(call));
        Assert.InRange(opened, 1, 100);
    }, seeds: 2);

    [Fact]
    public void A_host_that_reaches_only_the_store_gives_up_its_keys_although_nobody_recalls_them() => Run(Shape(), s =>
    {
        var file = s.Make(0, "/f");
        foreach (string other in (string[])["b0", "s1", "s2", "c1", "c2"])
        {
            s.Network.Cut("s0", other);
            s.Network.Cut(other, "s0");
        }

        s.Do(1, Chown(file, 7));
    });
}
