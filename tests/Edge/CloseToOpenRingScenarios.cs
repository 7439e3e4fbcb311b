using System.Text;
using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using Bwmms.Transport;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>A close-to-open site of several edges. No server keeps them apart, so they must do that themselves.</summary>
public class CloseToOpenRingScenarios
{
    private static readonly EdgeOptions CloseToOpen = new() { Ttl = Lease * 100 };
    private static readonly CacheOptions Off = Cache with { Bytes = 0 };

    [Fact]
    public void Appends_through_different_edges_all_arrive() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        var (caching, plain) = (s.Caching(Cache, owner.Address), s.Caching(Off, other.Address));

        DelayWan(s, other);
        AppendUntil(s, caching, file, plain.Send(Append(file, "a")));

        Assert.Contains("a", s.Read(caching, file));
    });

    /// <summary>An edge of 0.1.0 makes every change itself. Today's does when the client names a lock, or the owner does not answer.</summary>
    [Fact]
    public void An_append_that_does_not_pass_through_the_owner_arrives_too() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        var (caching, plain) = (s.Caching(Cache, owner.Address), s.Caching(Off, other.Address));

        DelayWan(s, other);
        AppendUntil(s, caching, file, plain.Send(Append(file, "a") with { OwnLocks = [new Holding(file, 1)] }));
        Assert.Contains("a", s.Read(caching, file));

        s.World.RunFor(Cache.Timeout * 2);
        Assert.True(IsWriteHeld(s, caching, file));
    });

    [Fact]
    public void Writes_are_still_held_after_a_link_through_another_edge() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        s.Do(s.Caching(Off, other.Address), new Link("/f", "/g"));
        Assert.True(IsWriteHeld(s, s.Caching(Cache, owner.Address), file));
    }, seeds: 3);

    [Fact]
    public void A_held_append_does_not_undo_a_truncation_through_another_edge() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        var (caching, plain) = (s.Caching(Cache, owner.Address), s.Caching(Off, other.Address));
        s.Do(caching, Append(file, "old"));

        AppendUntil(s, caching, file, plain.Send(new SetAttr("/f", new() { Size = 0 }) { FollowsLink = true }));

        Assert.Matches("^b*$", s.Read(caching, file));
    });

    [Fact]
    public void A_stat_by_path_through_any_edge_sees_what_the_site_has_written() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        var (caching, plain) = (s.Caching(Cache, owner.Address), s.Caching(Off, other.Address));
        Assert.Equal(0, s.Do(plain, Stat("/f")).Attributes!.Size);

        s.Write(caching, file, "text");

        Assert.Equal(4, s.Do(plain, Stat("/f")).Attributes!.Size);
    });

    [Fact]
    public void The_owner_does_not_walk_again_the_path_of_a_stat() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        var wan = SiteScenarios.WatchWan(s, owner);
        s.Do(s.Caching(Off, other.Address), Stat("/f"));
        Assert.Equal([file], wan.OfType<FsRequest>().Select(request => request.Source.Start));
    }, seeds: 3);

    [Fact]
    public void A_truncation_by_a_name_that_the_edge_has_not_seen_yet_comes_after_held_writes() => Run(Shape(), s =>
    {
        var (file, (owner, other)) = FileAtSite(s);
        var (caching, plain) = (s.Caching(Cache, owner.Address), s.Caching(Off, other.Address));
        s.Do(plain, Stat("/g"), Errno.ENOENT);
        s.Do(0, new Link("/f", "/g"));
        s.Write(caching, file, "text");

        s.Do(plain, new SetAttr("/g", new() { Size = 0 }) { FollowsLink = true });

        Assert.Equal("", s.Read(caching, file));
    }, seeds: 3);

    [Fact]
    public void Edges_that_forward_a_full_window_of_changes_to_each_other_do_not_stall() => Run(Shape(servers: 1), s =>
    {
        var (_, (first, second)) = FileAtSite(s);
        var ring = first.Edge!.Peers.Ring;
        var files = Enumerable.Range(0, 20).Select(i => s.Create($"/{i}")).ToList();
        var retries = s.On(delivery => delivery.Message is FsRequest request && request.Has(RequestFlags.Retry), _ => { });

        var calls = (
            from edge in (SimMachine[])[first, second]
            let client = s.Caching(Off, edge.Address)
            let file = files.First(key => ring.OwnerOf(key) != edge.Address)
            from uid in Enumerable.Range(0, (int)InboundConnection.Window)
            select client.Send(Chown(file, (uint)uid))).ToList();

        Assert.All(calls, call => Assert.Equal(Errno.Ok, s.Reply(call).Errno));
        Assert.False(retries.IsCompleted);
    }, seeds: 1);

    /// <summary>The file <c>/f</c>, the edge that the ring gives it to, and another.</summary>
    private static (InodeKey File, (SimMachine Owner, SimMachine Other) Edges) FileAtSite(Scenario s)
    {
        var (file, first) = (s.Make(0, "/f"), s.Cluster.AddEdge(CloseToOpen));
        var second = s.Cluster.AddEdge(CloseToOpen with { Join = [first.Address] });
        s.Cluster.Await(() => s.Cluster.Edges.TrueForAll(machine => machine.Edge!.Peers.Ring.Addresses.Count == 2), "the ring");
        return (file, first.Edge!.Peers.Ring.OwnerOf(file) == first.Address ? (first, second) : (second, first));
    }

    private static void DelayWan(Scenario s, SimMachine edge)
    {
        s.Cluster.Servers.ForEach(server => s.Network.Cut(edge.Name, server.Name));
        s.World.After(Lease / 20, s.Network.MendAll);
    }

    private static bool IsWriteHeld(Scenario s, SimClient client, InodeKey file)
    {
        string before = s.Stored(file);
        s.Do(client, Append(file, "c"));
        return s.Stored(file) == before;
    }

    private static Write Append(InodeKey file, string text) => Write.At(file, offset: null, Encoding.UTF8.GetBytes(text));

    /// <summary>Appends <c>b</c> again and again while another change is on its way, and then stores it all.</summary>
    private static void AppendUntil(Scenario s, SimClient client, InodeKey file, Task<Message> passing)
    {
        while (!passing.IsCompleted)
        {
            s.Do(client, Append(file, "b"));
            s.World.RunFor(Lease / 1000);
        }

        Assert.Equal(Errno.Ok, s.Reply(passing).Errno);
        Assert.Equal(Errno.Ok, s.On(client, s.Open(client, file).SyncAsync));
    }
}
