using System.Text;
using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using static Bwmms.Tests.HeldWriteSteps;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>What becomes of the writes that an edge has acknowledged, or that its clients hold, when the WAN or the edge fails.</summary>
public class HeldWriteScenarios
{
    [Theory]
    [InlineData("runs on", 1)]
    [InlineData("is killed", 1)]
    [InlineData("is stopped", 1)]
    [InlineData("runs on", 2)]
    [InlineData("is killed", 2)]
    public void A_closed_file_arrives_after_a_long_cut_in_which_the_edge(string does, int stacked) => Run(Shape(), s =>
    {
        var (file, top) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var edge = stacked == 1 ? top : s.Cluster.AddEdge(new() { Connect = [top.Address] });
        var (client, open) = WriteAndClose(s, edge, file, "closed");
        Array.ForEach([top.Name, edge.Name, client.Process.Machine], s.CutFromServers);
        s.World.RunFor(s.World.UpTo(Lease * 3));
        (does switch { "is killed" => () => edge.Kill(), "is stopped" => edge.Stop, _ => (Action)(() => { }) })();
        s.World.RunFor(Outage / 2);
        Assert.Equal(does == "runs on", edge.Process.IsAlive);
        edge.Revive();
        s.World.RunFor(Outage / 2);
        Assert.Equal("", s.Stored(file));

        s.Cluster.Heal();
        var synced = s.On(client, open.SyncAsync);
        Assert.Equal((0, "closed"), (Sync(s, edge).Failed, s.Stored(file)));

        // A stacked edge that has restarted cannot tell what became of the writes that it had passed on.
        Assert.True(synced == Errno.Ok || (stacked == 2 && does == "is killed"), $"The sync gave {synced}.");
        Assert.DoesNotContain(edge.Disk!.Files.Keys, name => name.EndsWith(".writes", StringComparison.Ordinal));
    }, seeds: 5);

    [Fact]
    public void A_client_keeps_the_writes_of_an_open_file_for_an_edge_that_is_away() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var (client, open) = WriteAndClose(s, edge, file, "closed");
        s.Write(client, file, "OPEN");
        edge.Kill();
        s.World.RunFor(Outage);
        edge.Revive();
        s.World.RunFor(Lease * 3);
        Assert.Equal((Errno.Ok, "OPENed"), (s.On(client, open.SyncAsync), s.Stored(file)));
    }, seeds: 5);

    [Fact]
    public void Writes_for_an_edge_that_has_gone_are_dropped_once_they_are_in_a_calls_way() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "lost");
        edge.Kill();
        s.World.RunFor(Outage);
        Assert.Equal(("", Errno.EIO), (s.Read(client, file), s.On(client, open.SyncAsync)));
    }, seeds: 5);

    [Fact]
    public void A_client_whose_write_back_finds_the_edge_full_loses_nothing_to_its_own_lookups() => Run(Shape(), s =>
    {
        var (first, second) = (s.Make(1, "/f"), s.Make(2, "/g"));
        var edge = s.Cluster.AddEdge(new() { Cache = Cache with { DirtyBytes = 0 } });
        var client = s.Caching(address: edge.Address);
        s.Write(client, first, "one");
        s.Write(client, second, "two");
        Array.ForEach([edge.Name, client.Process.Machine], s.CutFromServers);
        s.World.RunFor(Outage);
        Assert.Single(client.Cache.WriteBack.Files);

        var lookups = Array.ConvertAll(["/f", "/g"], path => client.Do(() => client.Cache.SendAsync(Stat(path), at: null)));
        s.World.RunFor(s.World.UpTo(Lease * 2));
        s.Network.MendAll();
        Array.ForEach(lookups, lookup => s.End(lookup));
        Assert.Equal(("one", "two"), (s.Read(client, first), s.Read(client, second)));
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Writes_that_another_site_has_overtaken_are_kept_and_reported_once_by_path(bool isKilled) => Run(Shape(), s =>
    {
        var (_, file, edge) = (s.Make(0, "/d/"), s.Make(1, "/d/f"), s.Cluster.AddEdge(new()));
        var (client, open) = WriteAndClose(s, edge, file, "ours", path: "/d/f");
        s.CutFromServers(edge.Name);
        (isKilled ? () => edge.Kill() : (Action)(() => { }))();
        s.Write(s.Clients[0], file, "theirs");
        s.Cluster.Heal();
        Assert.Equal((Errno.EIO, "theirs"), (s.On(client, open.SyncAsync), s.Stored(file)));

        // The report outlives a restart, and is not given to a sync of another directory.
        edge.Kill();
        s.Cluster.Heal();
        s.Make(0, "/other/");
        Assert.Equal(0, Sync(s, edge, "/other").Failed);
        var (name, bytes) = Assert.Single(edge.Disk!.Files, kept => kept.Key.EndsWith(".data", StringComparison.Ordinal));
        var failure = Assert.Single(Sync(s, edge).Entries, entry => entry.Error is not null);
        Assert.Equal(("/d/f", "ours"), (failure.Path, Encoding.UTF8.GetString(bytes)));
        Assert.Contains(name, failure.Error);
        Assert.Equal(0, Sync(s, edge).Failed);
    }, seeds: 5);

    [Fact]
    public void With_a_full_disk_a_close_waits_until_the_write_is_in_the_store() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        edge.Disk!.IsFull = true;
        WriteAndClose(s, edge, file, "through");
        Assert.Equal("through", s.Stored(file));
    }, seeds: 3);

    [Fact]
    public void A_write_that_has_been_stored_is_not_sent_again_over_a_later_truncation() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        s.Network.Weather = new() { DiskLatency = Lease / 10 };
        var (client, _) = WriteAndClose(s, edge, file, "stale");
        s.Do(client, new SetAttr(file, new() { Size = 0 }));
        edge.Kill();
        s.Cluster.Heal();
        s.World.RunFor(Lease * 3);
        Assert.Equal("", s.Stored(file));
    });

    [Fact]
    public void A_late_write_back_of_a_dead_edge_does_not_overwrite_what_its_next_run_has_stored() => Run(Shape(servers: 2), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var (client, open) = WriteAndClose(s, edge, file, new string('o', 1000));
        var late = s.DelayLargeFrames(edge.Name, count: 2, Lease * 8);
        edge.Process.Node.Strand.Post(edge.Edge!.Cache.WriteBack.FlushAllSoon);
        s.Write(client, file, "new");
        Assert.Equal(Errno.Ok, s.On(client, open.FlushAsync));

        // The client is stranded, so the edge's grant stays good, and only its number can stop the late copy.
        client.Process.Pause();
        s.World.RunFor(Lease * 1.3);
        edge.Kill();
        edge.Revive();
        s.Cluster.Await(() => s.Stored(file).StartsWith("new", StringComparison.Ordinal), "the next run to write back");
        Assert.False(late.IsCompleted);

        s.Await(late);
        s.World.RunFor(Lease * 2);
        Assert.StartsWith("newooo", s.Stored(file));
    });

    [Fact]
    public void A_damaged_log_is_reported_and_fails_the_sync() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var (client, open) = WriteAndClose(s, edge, file, "text");
        edge.Kill();
        edge.Disk!.Files.Single(kept => kept.Key.EndsWith(".writes", StringComparison.Ordinal)).Value[^1] ^= 1;
        s.Cluster.Heal();
        Assert.Equal((Errno.EIO, ""), (s.On(client, open.SyncAsync), s.Stored(file)));
        Assert.Contains("damaged", Assert.Single(Sync(s, edge).Entries, entry => entry.Error is not null).Error);
    }, seeds: 2);

    [Theory]
    [InlineData(false, "held")]
    [InlineData(true, "theirs")]
    public void A_close_to_open_edge_applies_its_log_only_to_a_file_that_has_not_changed(bool changes, string stored) => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new() { Ttl = Lease * 100 }));
        var client = s.CloseToOpenClient(edge);
        s.Write(client, file, "held");
        Settle(s, client, file);
        edge.Kill();
        s.Kill(client);
        Array.ForEach(changes ? ["theirs"] : (string[])[], text => s.Write(s.Clients[0], file, text));
        s.Cluster.Heal();
        Assert.Equal((changes ? 1 : 0, stored), (Sync(s, edge).Failed, s.Stored(file)));
    }, seeds: 3);

    [Fact]
    public void A_record_whose_length_is_damaged_does_not_pass_for_one_that_was_cut_short() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var (client, open) = WriteAndClose(s, edge, file, "text");
        edge.Kill();
        edge.Disk!.Files.Single(kept => kept.Key.EndsWith(".writes", StringComparison.Ordinal)).Value[1] ^= 1;
        s.Cluster.Heal();
        Assert.Equal((Errno.EIO, ""), (s.On(client, open.SyncAsync), s.Stored(file)));
        Assert.Contains("damaged", Assert.Single(Sync(s, edge).Entries, entry => entry.Error is not null).Error);
    }, seeds: 2);

    [Fact]
    public void With_a_full_disk_a_close_fails_if_the_servers_refuse_the_write() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(Cache with { IsHard = true }, edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "ours");
        edge.Disk!.IsFull = true;
        s.CutFromServers(edge.Name);
        var close = client.Do(() => open.FlushAsync().AsTask());
        s.Write(s.Clients[0], file, "theirs");
        s.World.RunFor(s.World.UpTo(Outage));
        s.Network.MendAll();
        s.Await(close);
        Assert.Equal((Errno.EIO, "theirs"), (close.Result, s.Stored(file)));
    }, seeds: 5);

    [Fact]
    public void An_edge_that_waits_for_the_servers_has_not_gone_just_because_another_edge_answers() => Run(Shape(), s =>
    {
        var (file, owner, other) = StartTwoEdges(s);
        var client = s.Caching(address: owner.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "held");
        Array.ForEach([owner.Name, other.Name, client.Process.Machine], s.CutFromServers);
        owner.Kill();
        owner.Revive();
        s.World.RunFor(Outage);
        Assert.Equal(Errno.ETIMEDOUT, s.On(client, open.FlushAsync));

        s.Cluster.Heal();
        Assert.Equal((Errno.Ok, "held"), (s.On(client, open.SyncAsync), s.Stored(file)));
    }, seeds: 5);

    [Fact]
    public void Writes_that_are_kept_for_a_dead_edge_do_not_keep_the_clients_receipts_in_the_store() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        s.Write(client, file, "held");
        edge.Kill();
        s.World.RunFor(Outage);
        ChangeId last = default;
        s.Network.Arriving += delivery => last = delivery.Operation is MkDir made ? made.Id : last;
        Array.ForEach(["/a", "/b", "/c"], path => s.Do(client, new MkDir(path)));
        Assert.Equal(last.Sequence, last.Floor);

        s.Cluster.Heal();
        s.World.RunFor(Lease * 3);
        Assert.Equal("held", s.Read(client, file));
    }, seeds: 3);

    [Fact]
    public void A_sync_of_stored_writes_does_not_wait_for_another_client_that_has_died() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var (client, open) = WriteAndClose(s, edge, file, "closed");
        var dead = s.Caching(address: edge.Address);
        s.Write(dead, file, "lost");
        s.Kill(dead);
        s.CutFromServers(edge.Name);
        s.World.RunFor(Lease * 5);
        s.Cluster.Heal();
        s.World.RunFor(Lease * 5);
        Assert.Equal((Errno.Ok, "closed"), (s.On(client, open.SyncAsync), s.Stored(file)));
    }, seeds: 3);

    [Fact]
    public void Writes_are_not_dropped_for_a_call_that_has_stopped_waiting() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "held");
        s.CutFromServers(client.Process.Machine);
        edge.Kill();
        Assert.Equal(Errno.ETIMEDOUT, s.On(client, open.FlushAsync));
        s.Network.MendAll();
        s.World.RunFor(Outage);

        s.Cluster.Heal();
        s.World.RunFor(Lease * 3);
        Assert.Equal((Errno.Ok, "held"), (s.On(client, open.SyncAsync), s.Stored(file)));
    }, seeds: 3);

    [Fact]
    public void A_close_to_open_edge_does_not_take_its_own_write_back_for_a_change_by_others() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new() { Ttl = Lease * 100 }));
        var client = s.CloseToOpenClient(edge);
        WriteBack(new string('o', 1000));
        _ = s.DelayLargeFrames(edge.Name, count: 1, Lease / 3);
        edge.Process.Node.Strand.Post(edge.Edge!.Cache.WriteBack.FlushAllSoon);
        WriteBack("new");
        s.World.RunFor(Lease);
        edge.Kill();
        s.Kill(client);
        s.Cluster.Heal();
        Assert.Equal((0, "newooo"), (Sync(s, edge).Failed, s.Stored(file)[..6]));

        void WriteBack(string text)
        {
            s.Write(client, file, text);
            Settle(s, client, file);
        }
    }, seeds: 3);

    [Fact]
    public void A_large_file_is_logged_in_several_segments_which_are_read_back_in_order() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        var log = new WriteLog(new HeldFiles(edge.Disk!.OpenFor(edge.Process)), Microsoft.Extensions.Logging.Abstractions.NullLogger.Instance);
        var target = new HeldFile(new() { Key = file }, "/f", new WriteGrant(1, null), Client: 1);
        byte[] bytes = new byte[Limits.MaxIoBytes];
        Assert.True(On(s, edge, () =>
        {
            Enumerable.Range(0, 70).ToList().ForEach(i => log.Append(new LoggedWrite(target, [new Extent(i, bytes)], 0, 0, 0)));
            return log.IsLoggedAsync(file);
        }));

        var segments = log.Load();
        Assert.Equal(2, segments.Count);
        Assert.Equal(Enumerable.Range(0, 70), segments.SelectMany(segment => segment.Writes).Select(write => (int)write.Extents[0].Offset));
    }, seeds: 1);

    [Fact]
    public void A_client_that_comes_back_to_its_edge_loses_no_write_that_it_holds_under_a_servers_grant() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        s.Do(client, Stat("/"));
        edge.Kill();
        var open = s.Open(client, file);
        s.Write(client, file, "one");
        s.Write(client, file, "two");
        s.CutFromServers(client.Process.Machine);
        edge.Revive();
        s.World.RunFor(Outage);

        Assert.Equal((Errno.Ok, "two"), (s.On(client, open.SyncAsync), s.Stored(file)));
    }, seeds: 3);

    [Fact]
    public void A_client_with_a_new_lock_from_the_servers_does_not_wait_for_its_old_grant_at_the_edge() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new()));
        var client = s.Caching(address: edge.Address);
        s.Write(client, file, "one");
        Settle(s, client, file);
        s.Network.Cut(client.Process.Machine, edge.Name);
        s.Network.Cut(edge.Name, client.Process.Machine);
        s.World.RunFor(Lease * 3);
        s.Write(client, file, "two");
        s.Write(client, file, "new");
        s.Cluster.Heal();
        s.World.RunFor(Lease * 3);
        Assert.True(edge.Edge!.Site.MayHoldWrites(file) && client.Cache.Inodes.Find(file)!.Allows(LockMode.X));

        var answer = s.Reply(client.Do(() => client.Cache.SendAsync(Stat("/f"), at: null)));
        Assert.Equal((Errno.Ok, "new"), (answer.Errno, s.Stored(file)));
    }, seeds: 3);

    [Fact]
    public void A_close_to_open_edge_does_not_send_a_logged_write_again_that_has_landed() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new() { Ttl = Lease * 100 }));
        var (client, commits) = (s.CloseToOpenClient(edge), 0);
        s.Write(client, file, "ours");
        s.Cluster.Store.Applied += batch => _ = batch.Contents.Count > 0 && ++commits == 1 && Cut();
        Settle(s, client, file);
        edge.Process.Node.Strand.Post(edge.Edge!.Cache.WriteBack.FlushAllSoon);
        s.World.RunFor(Lease);
        edge.Kill();
        s.Kill(client);
        s.Cluster.Heal();
        Assert.Equal((0, "ours", 1), (Sync(s, edge).Failed, s.Stored(file), commits));

        bool Cut()
        {
            s.CutFromServers(edge.Name);
            return true;
        }
    }, seeds: 3);
}
