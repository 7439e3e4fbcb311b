using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class SiteScenarios
{
    [Fact]
    public void An_edge_that_learns_the_lease_after_it_has_started_waits_no_longer_for_a_dead_client() => Run(Shape(servers: 1), s =>
    {
        var file = s.Make(0, "/f");

        // A server that is still joining welcomes the edge, but cannot tell it the lease.
        s.Cluster.Servers[0].Kill();
        s.Network.Cut("s0", SimStore.Machine);
        s.Cluster.Servers[0].Revive();
        var edge = s.Cluster.AddEdge(new EdgeOptions { Cache = Cache, DiskBytes = 0 });
        s.Network.MendAll();
        s.World.RunFor(Lease * 4);

        var holder = s.Caching(Cache, edge.Address);
        s.Read(holder, file);
        s.Kill(holder);
        var killedAt = s.World.Now;
        s.Write(s.Caching(Cache, edge.Address), file, "new");
        Assert.InRange(s.World.Now - killedAt, Lease / 2, Lease * 2);
    });

    [Fact]
    public void A_write_lock_passes_between_two_clients_of_a_site_with_no_message_over_the_WAN() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var (a, b) = (s.Caching(address: edge.Address), s.Caching(address: edge.Address));
        s.Write(a, file, "0");
        var wan = WatchWan(s, edge);
        for (int turn = 1; turn < 9; turn++, (a, b) = (b, a))
        {
            s.Write(b, file, $"{turn}");
            Assert.Equal($"{turn}", s.Read(a, file));
        }

        Assert.Empty(wan);
        Assert.Equal("8", s.Read(s.Clients[0], file));
    });

    [Fact]
    public void A_revoke_crosses_the_WAN_once_for_a_site() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var readers = Enumerable.Range(0, 5).Select(_ => s.Caching(address: edge.Address)).ToList();
        Assert.All(readers, reader => Assert.Equal("", s.Read(reader, file)));
        var wan = WatchWan(s, edge);
        s.Write(s.Clients[0], file, "new");
        Assert.Equal([MessageType.LockRevoke, MessageType.LockRelease], wan.Select(message => message.Type));
        Assert.All(readers, reader => Assert.Equal("new", s.Read(reader, file)));
    });

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void What_one_client_has_read_the_next_gets_from_the_edge(int edges) => Run(Shape(), s =>
    {
        var (directory, file, top) = (s.Make(1, "/d/"), s.Make(2, "/d/f"), s.Cluster.AddEdge(new()));
        s.Write(s.Clients[0], file, "text");
        ReadAll(s.Caching(address: EndpointKind().Address));
        var wan = WatchWan(s, top);
        ReadAll(s.Caching(address: EndpointKind().Address));
        ReadAll(s.Cluster.AddClient([EndpointKind().Address], cache: null));
        Assert.Empty(wan);

        SimMachine EndpointKind() => edges == 1 ? top : s.Cluster.AddEdge(new() { Connect = [top.Address] });

        void ReadAll(SimClient client)
        {
            Assert.Equal((4, "text"), (s.Do(client, Stat("/d/f")).Attributes!.Size, s.Read(client, file)));
            Assert.Single(s.Do(client, new ReadDir(directory)).Entries);
            s.Do(client, Stat("/d/absent"), Errno.ENOENT);
        }
    });

    [Fact]
    public void A_clients_lease_never_outlasts_the_edges() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        s.Read(client, file);
        s.World.RunFor(s.World.UpTo(Lease));
        s.Network.Cut("s0", edge.Name);
        Assert.True(Holds(client.Cache));
        Assert.True(s.World.RunUntil(() => !Holds(edge.Edge!.Cache), Lease * 2));
        Assert.False(Holds(client.Cache));

        bool Holds(ClientCache cache) => cache.Inodes.Find(file)?.Allows(LockMode.S) == true;
    });

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void A_close_reaches_the_edge_and_a_sync_the_store(int edges) => Run(Shape(), s =>
    {
        var (file, top) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edges == 1 ? top.Address : s.Cluster.AddEdge(new() { Connect = [top.Address] }).Address);
        var open = s.Open(client, file);
        s.Write(client, file, "text");
        Assert.Equal((Errno.Ok, ""), (s.On(client, open.FlushAsync), s.Stored(file)));
        Assert.Equal((Errno.Ok, "text"), (s.On(client, open.SyncAsync), s.Stored(file)));
        s.Write(client, file, "more");
        s.On(client, open.FlushAsync);
        s.World.RunFor(Cache.WriteBackEvery * 1.1);
        Assert.Equal("more", s.Stored(file));
    }, seeds: 3);

    [Fact]
    public void An_operators_sync_stores_what_another_edge_holds() => Run(Shape(), s =>
    {
        var (file, holder, asked) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()), s.Cluster.AddEdge(new()));
        s.Write(s.Caching(address: holder.Address), file, "text");
        Assert.Equal("", s.Stored(file));

        var answer = s.End(s.Caching(address: asked.Address).Send(new CacheOrder(CacheAction.Sync, file)));
        Assert.Equal((Errno.Ok, "text"), (Assert.IsType<CacheEntry>(answer).Errno, s.Stored(file)));
    }, seeds: 3);

    [Fact]
    public void A_sync_fails_if_the_edge_has_died_and_lost_its_log() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "text");
        s.On(client, open.FlushAsync);
        edge.Kill();
        edge.Disk!.Files.Clear();
        edge.Revive();
        s.World.RunFor(s.World.UpTo(Lease * 3));
        Assert.Equal((Errno.EIO, ""), (s.On(client, open.SyncAsync), s.Stored(file)));
    });

    [Theory]
    [InlineData("the host is killed")]
    [InlineData("the host loses power")]
    [InlineData("the WAN is down for a while")]
    [InlineData("the edge is stopped")]
    public void A_sites_writes_are_not_lost_when(string trouble) => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "held");
        s.On(client, open.FlushAsync);
        s.Write(client, file, "HE");
        Action strike = trouble switch
        {
            "the host is killed" => () => s.Cluster.Servers[1].Kill(),
            "the host loses power" => () => s.Cluster.Servers[1].Kill(noticedWithin: Lease * 5),
            "the edge is stopped" => edge.Stop,
            _ => () => s.Cluster.Servers.ForEach(server => s.Network.Cut(edge.Name, server.Name)),
        };
        strike();
        s.World.RunFor(Lease * 3);
        s.Network.MendAll();
        s.World.RunFor(Lease * 2);
        Assert.Equal(("HEld", Errno.Ok), (s.Stored(file), s.On(client, open.SyncAsync)));
    });

    [Fact]
    public void An_edge_that_stops_waits_for_what_is_held_under_a_dead_servers_lock() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "text");
        client.Process.Pause();
        s.Cluster.Servers[1].Kill();
        Assert.True(s.World.RunUntil(() => edge.Edge!.Cache.Inodes.Find(file)!.GivingBack is not null, Lease / 10));

        edge.Stop();
        s.World.RunFor(Lease / 100);
        client.Process.Resume();
        s.World.RunFor(Lease * 4);
        Assert.Equal(("text", Errno.Ok), (s.Stored(file), s.On(client, open.SyncAsync)));
    });

    [Fact]
    public void A_sync_after_reopening_reports_a_loss_that_nobody_has_been_told_of() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        var site = s.Caching(Cache with { WriteBackEvery = Lease * 2 }, edge.Address);
        var first = s.Open(site, file);
        s.Write(site, file, "text");
        Assert.Equal(Errno.Ok, s.On(site, first.FlushAsync));
        site.Process.Node.Strand.Post(() => site.Cache.OpenFiles.Close(first));
        edge.Kill();
        s.World.RunFor(Lease * 10);
        Assert.Equal((Errno.EIO, Errno.Ok), (s.On(site, s.Open(site, file).SyncAsync), s.On(site, s.Open(site, file).SyncAsync)));
    });

    [Fact]
    public void A_silent_server_fails_no_sync_of_a_file_that_is_hosted_elsewhere() => Run(Shape(), s =>
    {
        int victim = 2;
        var (file, other, site) = (s.Make(0, "/f"), s.Make(victim, "/g"), s.Caching(Cache, s.Cluster.AddEdge(new()).Address));
        var open = s.Open(site, file);
        s.Do(site, Stat(other));
        s.Network.Weather = new() { StoreLatency = TimeSpan.FromMilliseconds(40) };
        s.Cluster.Servers[victim].Kill(noticedWithin: Lease * 3);
        var end = site.Process.Node.In(Lease * 2);
        for (int i = 0; !end.HasPassed; i++)
        {
            s.Write(site, file, $"{i:D6}");
            var synced = s.On(site, open.SyncAsync);
            s.World.RunFor(synced == Errno.Ok ? default : Lease * 8);
            Assert.True(synced == Errno.Ok, $"Sync {i} said {synced}, and the store has {s.Stored(file)}.");
        }
    }, seeds: 5);

    [Fact]
    public void An_open_that_was_passed_to_another_edge_does_not_land_after_it_has_been_refused() => Run(Shape(servers: 1), s =>
    {
        var (file, first) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        s.Cluster.AddEdge(new() { Join = [first.Address] });
        s.World.RunFor(Lease * 2);
        var owner = s.Cluster.Edges.Single(edge => edge.Address == first.Edge!.Peers.Ring.OwnerOf(file));
        var other = s.Cluster.Edges.Single(edge => edge != owner);

        // The edge gives up on the owner and sends the open itself, which finds no room. The owner gets its copy afterwards.
        s.Network.Cut(other.Name, owner.Name);
        s.Network.Weather = new() { StoreFullChance = 1 };
        var open = s.Cluster.AddClient([other.Address], cache: null).Send(new Open(file));
        s.World.RunFor(Lease * 0.4);
        s.Network.Weather = new();
        s.Network.MendAll();
        s.World.RunFor(Lease);

        Assert.Equal(Errno.Ok, s.Reply(open).Errno);
    }, seeds: 5);

    [Fact]
    public void Extreme_offsets_and_times_do_a_dirty_file_no_harm() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        var (site, write) = (s.Caching(address: edge.Address), Write.At(file, 0, "x"u8.ToArray()));
        s.Do(0, write with { ChangeTimeNs = long.MaxValue });
        s.Do(0, new SetLk(file, default), Errno.EINVAL);
        var open = s.Open(site, file);
        s.Write(site, file, "text");
        Assert.All([site, s.Caching(address: edge.Address)], client => Assert.True(s.Do(client, new Read(file, long.MaxValue, 1)).Data.IsEmpty));
        Assert.Equal((Errno.Ok, "text"), (s.On(site, open.SyncAsync), s.Stored(file)));
    }, seeds: 1);

    [Fact]
    public void With_no_edge_a_client_goes_to_the_servers_and_later_comes_back() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        s.Read(client, file);
        edge.Kill();
        s.Write(s.Clients[0], file, "new");
        Assert.Equal("new", s.Read(client, file));
        edge.Revive();
        s.World.RunFor(Lease * 3);
        s.Write(s.Clients[0], file, "NEW");
        Assert.Equal("NEW", s.Read(client, file));
        Assert.Equal(1, edge.Edge!.Tiers.Memory.Files);
    });

    [Theory]
    [InlineData("Size", "small", "middle")]
    [InlineData("Lru", "large", "middle")]
    public void The_memory_tier_evicts_by_its_policy_and_a_file_over_the_threshold_bypasses_it(string policy, string one, string other) =>
        Run(Shape(), s =>
    {
        var edge = s.Cluster.AddEdge(new() { MemoryBytes = 7500, MemoryThreshold = 4000, MemoryEviction = Enum.Parse<Eviction>(policy) });
        var client = s.Cluster.AddClient([edge.Address], cache: null);
        Dictionary<string, InodeKey> files = [];
        foreach (var (name, size) in ((string, int)[])[("small", 1000), ("large", 4000), ("middle", 3000), ("huge", 4001)])
        {
            s.Write(s.Clients[0], files[name] = s.Make(0, $"/{name}"), new string('x', size));
            Assert.Equal(new string('x', 100), s.Read(client, files[name]));
        }

        Assert.Equal([one, other], files.Keys.Where(name => edge.Edge!.Tiers.Memory.Has(edge.Edge.Cache.Inodes.Find(files[name])!)));
    }, seeds: 1);

    /// <summary>All that passes between the edge and the servers from now on, but the lease's renewals and the renewing of open files.</summary>
    internal static List<Message> WatchWan(Scenario s, SimMachine edge)
    {
        List<Message> seen = [];
        s.Network.Sending += delivery =>
        {
            string[] ends = [delivery.Sender, delivery.Receiver];
            if (ends.Contains(edge.Name) && s.Cluster.Servers.Exists(server => ends.Contains(server.Name))
                && delivery.Message is FsRequest { Operation: not OpCode.RenewClaims } or LockRevoke or LockRelease or LockRequest { Mode: > 0 })
            {
                seen.Add(delivery.Message);
            }
        };
        return seen;
    }
}
