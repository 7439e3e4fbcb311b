using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.HeldWriteSteps;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary><c>cache sync</c> must not succeed while any write of the site is lost or may still be held.</summary>
public class CacheSyncScenarios
{
    [Fact]
    public void A_sync_in_a_cut_names_the_files_that_are_held() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        WriteAndClose(s, edge, file, "held", path: "/f");
        s.CutFromServers(edge.Name);
        s.World.RunFor(Outage);
        Assert.Equal("/f", Assert.Single(Sync(s, edge).Entries, entry => entry.Error is not null).Path);
    }, seeds: 2);

    [Fact]
    public void A_sync_fails_while_an_edge_is_silent_and_leaves_that_edges_files_alone() => Run(Shape(), s =>
    {
        var (file, owner, other) = StartTwoEdges(s);
        WriteAndClose(s, owner, file, "held");
        owner.Kill();
        s.World.RunFor(Lease * 200);
        other.Kill();
        other.Revive();
        s.World.RunFor(Lease);
        var failures = Sync(s, other).Entries.Where(entry => entry.Error is not null);
        Assert.Equal([("/", owner.Address), ("/f", owner.Address)], failures.Select(entry => (entry.Path, entry.Edge)).Order());

        // It comes back at another address, and is known by its id.
        owner.Revive(onNewPort: true);
        s.World.RunFor(Lease * 5);
        Assert.Equal((0, "held"), (Sync(s, other).Failed, s.Stored(file)));
    }, seeds: 2);

    [Fact]
    public void A_sync_does_not_wait_for_an_edge_that_has_stopped_cleanly_or_has_been_forgotten() => Run(Shape(), s =>
    {
        var (_, stopped, asked) = StartTwoEdges(s);
        var dead = s.Cluster.AddEdge(new() { Join = [asked.Address] });
        s.World.RunFor(Lease * 2);
        stopped.Stop();
        dead.Kill();
        s.World.RunFor(Lease * 5);
        Assert.Equal(dead.Address, Assert.Single(Sync(s, asked).Entries, entry => entry.Error is not null).Edge);

        Assert.Equal((false, true), (Forget(stopped), Forget(dead)));
        Assert.Equal(0, Sync(s, asked).Failed);

        bool Forget(SimMachine edge) => On(s, asked, () => asked.Edge!.Writes.ForgetAsync(edge.Address));
    }, seeds: 2);

    [Fact]
    public void A_loss_whose_record_is_damaged_is_still_reported_once() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        LoseWrites(s, edge, file, "/f");
        edge.Kill();
        edge.Disk!.Files.Single(kept => kept.Key.EndsWith(".loss", StringComparison.Ordinal)).Value[^1] ^= 1;
        s.Cluster.Heal();
        Assert.Equal((1, 0), (Sync(s, edge).Failed, Sync(s, edge).Failed));
    }, seeds: 2);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_sync_reports_a_loss_of_a_file_that_it_reaches_by_another_path(bool isRenamed) => Run(Shape(), s =>
    {
        var (_, file, edge) = (s.Make(0, "/d/"), s.Make(1, "/d/f"), s.Cluster.AddEdge(new()));
        LoseWrites(s, edge, file, "/d/f");
        s.Do(0, isRenamed ? Rename("/d", "/e") : new Symlink("/e", "d"u8.ToArray()));
        Assert.Equal((1, 0), (Sync(s, edge, "/e").Failed, Sync(s, edge).Failed));
    }, seeds: 2);

    [Fact]
    public void A_sync_waits_for_held_writes_to_a_file_that_has_been_deleted() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        WriteAndClose(s, edge, file, new string('o', 1000), path: "/f");
        edge.Kill();
        s.Do(0, new Unlink("/f"));
        s.World.RunFor(Outage);
        _ = s.DelayLargeFrames(edge.Name, count: 1, Lease / 3);
        edge.Revive();
        Assert.Equal((1, 0), (Sync(s, edge).Failed, Sync(s, edge).Failed));
    }, seeds: 3);

    [Fact]
    public void A_sync_of_a_close_to_open_site_reaches_writes_at_an_edge_that_no_longer_owns_the_file() => Run(Shape(), s =>
    {
        var files = Enumerable.Range(0, 8).Select(i => s.Make(1, $"/f{i}")).ToList();
        var first = s.Cluster.AddEdge(new() { Ttl = Lease * 100 });
        var client = s.CloseToOpenClient(first);
        files.ForEach(file => s.Write(client, file, "held"));
        files.ForEach(file => Settle(s, client, file));
        s.Cluster.AddEdge(new() { Ttl = Lease * 100, Join = [first.Address] });
        s.World.RunFor(Lease * 2);
        Assert.Equal(0, Sync(s, first).Failed);
        Assert.All(files, file => Assert.Equal("held", s.Stored(file)));
    }, seeds: 2);

    [Fact]
    public void A_sync_fails_after_the_list_of_edges_was_damaged_until_an_operator_has_said_that_none_is_missing() => Run(Shape(), s =>
    {
        var (_, gone, other) = StartTwoEdges(s);
        gone.Kill();
        other.Kill();
        other.Disk!.Files["held/peers"][^1] ^= 1;
        other.Revive();
        s.World.RunFor(Lease * 5);

        Assert.Contains(Sync(s, other).Entries, entry => entry is { Edge: "unknown", Error: not null });
        Assert.True(On(s, other, () => other.Edge!.Writes.ForgetAsync("unknown")));
        Assert.DoesNotContain(Sync(s, other).Entries, entry => entry.Edge == "unknown");
    }, seeds: 2);

    [Fact]
    public void An_edge_with_a_new_state_folder_does_not_answer_for_the_dead_edge_whose_address_it_has() => Run(Shape(), s =>
    {
        var (file, owner, other) = StartTwoEdges(s);
        WriteAndClose(s, owner, file, "held");
        owner.Kill();
        owner.Disk!.Files.Clear();
        owner.Revive();
        s.World.RunFor(Lease * 5);
        Assert.All([owner, other], asked => Assert.Contains(Sync(s, asked).Entries, entry => entry is { Path: "/", Error: not null }));

        Assert.True(On(s, other, () => other.Edge!.Writes.ForgetAsync(owner.Address)));
        Assert.Equal(0, Sync(s, other).Failed);

        // Only the dead one has been forgotten.
        owner.Kill();
        Assert.NotEqual(0, Sync(s, other).Failed);
    }, seeds: 2);

    [Fact]
    public void An_edge_with_nobody_to_join_finds_its_site_again_from_another_address() => Run(Shape(), s =>
    {
        StartTwoEdges(s);
        var (first, second) = (s.Cluster.Edges[0], s.Cluster.Edges[1]);
        first.Kill();
        first.Revive(onNewPort: true);
        s.World.RunFor(Lease * 5);
        Assert.Equal(0, Sync(s, second).Failed);

        first.Kill();
        Assert.Equal(first.Address, Assert.Single(Sync(s, second).Entries, entry => entry.Path == "/").Edge);
    }, seeds: 10);

    [Fact]
    public void A_rumour_that_has_lost_its_id_at_an_old_edge_does_not_make_a_sync_wait() => Run(Shape(), s =>
    {
        var (_, edge, _) = StartTwoEdges(s);
        var (old, relayed) = (new Rumour("old:1", 0, PeerState.Alive, 1, 1, 0, 0), new Rumour("moved:1", 0, PeerState.Alive, 1, 1, 0, 0));
        On(s, edge, () => edge.Edge!.Peers.AnswerAsync(new Gossip([old, relayed])).AsTask());
        s.World.RunFor(Lease * 5);
        Assert.Equal(old.Address, Assert.Single(Sync(s, edge).Entries, entry => entry.Path == "/").Edge);
    }, seeds: 2);

    [Fact]
    public void An_edge_that_began_with_a_full_disk_keeps_its_id_once_there_is_room() => Run(Shape(), s =>
    {
        var (_, edge, other) = StartTwoEdges(s);
        edge.Stop();
        s.World.RunFor(Lease * 5);
        edge.Disk!.Files.Clear();
        edge.Disk.IsFull = true;
        edge.Revive();
        s.World.RunFor(Lease * 5);
        edge.Disk.IsFull = false;
        s.World.RunFor(Lease * 5);
        edge.Kill();
        edge.Revive();
        s.World.RunFor(Lease * 5);
        Assert.Equal(0, Sync(s, other).Failed);
    }, seeds: 2);
}
