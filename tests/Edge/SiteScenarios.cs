using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class SiteScenarios
{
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
        ReadAll(s.Caching(address: Front().Address));
        var wan = WatchWan(s, top);
        ReadAll(s.Caching(address: Front().Address));
        ReadAll(s.Cluster.AddClient([Front().Address], cache: null));
        Assert.Empty(wan);

        SimMachine Front() => edges == 1 ? top : s.Cluster.AddEdge(new() { Connect = [top.Address] });

        void ReadAll(SimClient client)
        {
            Assert.Equal((4, "text"), (s.Do(client, Stat("/d/f")).Attributes!.Size, s.Read(client, file)));
            Assert.Single(s.Do(client, Requests.ReadDirectory(directory)).Entries);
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
    public void A_sync_fails_if_the_edge_has_died_with_the_write() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "text");
        s.On(client, open.FlushAsync);
        edge.Kill();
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

    [Fact]
    public void Close_to_open_sees_a_change_at_the_next_open_or_after_the_TTL_and_stores_on_close() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new() { Ttl = Lease * 10 }));
        var client = s.Caching(address: edge.Address);
        s.Write(s.Clients[0], file, "one");
        var open = s.Open(client, file);
        Assert.Equal("one", s.Read(client, file));

        var wan = WatchWan(s, edge);
        s.Write(s.Clients[0], file, "two");
        Assert.Equal(("one", 0), (s.Read(client, file), wan.Count));
        s.On(client, () => client.Cache.OpenFiles.OpenAsync(open.Cached.Attributes));
        Assert.Equal("two", s.Read(client, file));

        s.Write(s.Clients[0], file, "six");
        s.World.RunFor(Lease * 11);
        Assert.Equal("six", s.Read(client, file));

        s.Write(client, file, "ten");
        Assert.Equal((Errno.Ok, "ten"), (s.On(client, open.FlushAsync), s.Stored(file)));
        Assert.DoesNotContain(wan, message => message is LockRequest);
    });

    [Theory]
    [InlineData("Size", "small", "middle")]
    [InlineData("Lru", "large", "middle")]
    public void The_memory_tier_evicts_by_its_policy_and_a_file_over_the_threshold_bypasses_it(string policy, string one, string other) => Run(Shape(), s =>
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

    /// <summary>All that passes between the edge and the servers from now on, but the lease's renewals and the tending of open files.</summary>
    private static List<Message> WatchWan(Scenario s, SimMachine edge)
    {
        List<Message> seen = [];
        s.Network.Sending += delivery =>
        {
            string[] ends = [delivery.Sender, delivery.Receiver];
            if (ends.Contains(edge.Name) && s.Cluster.Servers.Exists(server => ends.Contains(server.Name))
                && delivery.Message is FsRequest { Operation: not FsOperation.Tend } or LockRevoke or LockRelease or LockRequest { Mode: > 0 })
            {
                seen.Add(delivery.Message);
            }
        };
        return seen;
    }
}
