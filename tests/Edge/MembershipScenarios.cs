using Bwmms.Edge;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class MembershipScenarios
{
    [Fact]
    public void Shares_follow_capacity_and_only_a_leavers_files_move()
    {
        (string Address, long Bytes)[] edges = [("a:1", 10_000_000_000), ("b:1", 10_000_000_000), ("c:1", 20_000_000_000)];
        var (before, after) = (new Ring(edges), new Ring(edges[1..]));
        var keys = Enumerable.Range(1, 20_000).Select(ino => new InodeKey((ulong)ino, 1)).ToList();
        Assert.All(edges, edge =>
        {
            Assert.Equal(edge.Bytes / 40e9, before.ShareOf(edge.Address), 0.04);
            Assert.Equal(before.ShareOf(edge.Address), keys.Count(key => before.OwnerOf(key) == edge.Address) / 20_000.0, 0.02);
        });
        Assert.All(keys, key => Assert.Equal(before.OwnerOf(key) == "a:1", before.OwnerOf(key) != after.OwnerOf(key)));
    }

    [Fact]
    public void A_site_keeps_each_file_once_whichever_edge_is_asked() => Run(Shape(), s =>
    {
        var (site, files) = (Site(s), Enumerable.Range(0, 12).Select(i => s.Make(0, $"/{i}")).ToList());
        files.ForEach(file => s.Write(s.Clients[0], file, "text"));
        foreach (var client in site.SelectMany(edge => (SimClient[])[s.Caching(address: edge.Address), s.Cluster.AddClient([edge.Address], null)]))
        {
            Assert.All(files, file => Assert.Equal("text", s.Read(client, file)));
        }

        Assert.All(site, edge =>
            Assert.Equal(files.Count(file => edge.Edge!.Peers.Ring.OwnerOf(file) == edge.Address), edge.Edge!.Tiers.Memory.Files));
    }, seeds: 3);

    [Fact]
    public void An_edge_that_loses_power_is_known_dead_within_twelve_rounds_and_is_taken_back() => Run(Shape(), s =>
    {
        var site = Site(s);
        site[0].Kill(noticedWithin: Lease * 60);
        site[1..].ForEach(other => s.Network.Cut(other.Name, site[0].Name));
        Assert.True(s.World.RunUntil(() => Agree(site[1..]), site[1].Edge!.Options.GossipEvery * 12));
        s.Network.MendAll();
        site[0].Revive();
        s.Cluster.Await(() => Agree(site), "the site to be whole", leases: 70);
    });

    [Fact]
    public void An_edge_that_only_one_other_cannot_reach_is_never_suspected() => Run(Shape(), s =>
    {
        var site = Site(s);
        s.Network.Cut(site[0].Name, site[1].Name);
        Assert.False(s.World.RunUntil(() => site.Exists(edge => edge.Edge!.Peers.Known.Any(peer => peer.State != PeerState.Alive)), Lease * 5));
    }, seeds: 5);

    [Fact]
    public void A_suspect_that_wakes_in_time_refutes_and_keeps_its_files() => Run(Shape(), s =>
    {
        var site = Site(s);
        site[0].Process.Pause();
        s.Cluster.Await(() => site[1].Edge!.Peers.Known.Any(peer => peer.State == PeerState.Suspect), "a suspicion");
        site[0].Process.Resume();
        Assert.False(s.World.RunUntil(() => !Agree(site), Lease * 3));
        Assert.Contains(site[1].Edge!.Peers.Known, peer => peer is { Address: "e0:1", State: PeerState.Alive, Incarnation: > 0 });
    }, seeds: 5);

    [Fact]
    public void Load_travels_with_the_gossip() => Run(Shape(), s =>
    {
        var site = Site(s);
        var client = s.Cluster.AddClient([site[0].Address], cache: null);
        Enumerable.Range(0, 50).ToList().ForEach(_ => client.Send(Stat("/absent")));
        Assert.True(s.World.RunUntil(
            () => site[1..].Exists(edge => edge.Edge!.Peers.Known.Any(peer => peer is { Address: "e0:1", Load: > 0 })), Lease));
    }, seeds: 5);

    private static List<SimMachine> Site(Scenario s)
    {
        List<SimMachine> site = [s.Cluster.AddEdge(new())];
        site.AddRange([s.Cluster.AddEdge(new() { Join = [site[0].Address] }), s.Cluster.AddEdge(new() { Join = [site[0].Address] })]);
        s.Cluster.Await(() => Agree(site), "the edges to meet");
        return site;
    }

    private static bool Agree(List<SimMachine> edges) =>
        edges.TrueForAll(edge => edge.Edge?.Peers.Ring.Addresses.Order().SequenceEqual(edges.Select(other => other.Address)) == true);
}
