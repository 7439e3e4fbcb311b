using System.Text.Json;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Verification;

namespace Bwmms.Tests;

public class SimulatorTests
{
    [Theory]
    [InlineData(0, 400)]
    [InlineData(1, 100)]
    [InlineData(2, 100)]
    public async Task Seeds_pass_and_draw_every_operation_flag_and_transition(int lockTiers, int runs)
    {
        var totals = (await Tool.RunAsync("simulate", "--seed", "0", "--runs", $"{runs}", "--lock-tiers", $"{lockTiers}", "--json")).Json;
        Assert.Empty(totals.GetProperty("failures").EnumerateArray().Select(failure => failure.ToString()));
        Assert.Equal((runs, 0), (totals.Number("runs"), totals.Number("failed")));

        // Only a cache sends a write-back or a log, and only an edge can be close-to-open.
        Assert.Equal(lockTiers == 0 ? ["ApplyLog", "LeaseKeys"] : [], Never("operations", Enum.GetValues<OpCode>().Select(code => code.Label())));
        Assert.Equal(lockTiers == 0 ? ["None", "Last", "SetsAttributes"] : ["None"], Never("requestFlags", Enum.GetNames<RequestFlags>()));
        string[] atEdges = ["CloseToOpenAnswer", "ChangeForwardedToOwner", "ChangeMadePastOwner", "WriteBackResumedFromLog", "LogRelayed"];
        string[] withCaches = ["WriteBackRetried", "StrandedWriterSpared", "NewFileLockOffered", "ChangeLogged", "LoggedChangeLost", "LogRetried"];
        string[] events =
        [
            "WriteLostAtFailover", "LocksExpired", "OrphanSwept", .. withCaches, .. atEdges,
            "NameGranted", "NameRevoked", "KeyLent", "RangeSplit", "RangesMerged", "SplitOrMergeLost", "OrdersBesideOldServer",
        ];
        Assert.Equal([.. lockTiers < 1 ? withCaches : [], .. lockTiers < 2 ? atEdges : []], Never("events", events));
        AssertNetsWerePlayed(totals.GetProperty("nets"), lockTiers);
        if (lockTiers == 0)
        {
            Assert.Equal(Petri.PetriNet.Lifecycle.Transitions.Count,
                totals.GetProperty("transitions").EnumerateObject().Count(fired => fired.Value.GetInt64() > 0));
        }

        string[] Never(string field, IEnumerable<string> names) =>
            [.. names.Where(name => !totals.GetProperty(field).TryGetProperty(name, out var count) || count.GetInt64() == 0)];
    }

    [Fact]
    public void A_stale_read_and_a_lost_write_are_caught()
    {
        AssertCaught("stale read", s => Written(s, (history, write) =>
        {
            write.Binds = true;
            history.EndRead("a client", write.File, offset: 0, s.World.Now, value: 0);
            history.Check();
        }));
        AssertCaught("lost write", s => Written(s, (history, write) => history.EndSync([write])));

        static void Written(Scenario s, Action<ContentHistory, ContentHistory.Write> then)
        {
            var history = new ContentHistory(s.World, s.Cluster.Store);
            var write = history.BeginWrite(s.Make(0, "/f"), offset: 0);
            write.Ended = s.World.Now;
            s.World.RunFor(Scenario.Lease);
            then(history, write);
        }
    }

    [Fact]
    public async Task A_seed_gives_the_same_run_byte_for_byte_in_any_process()
    {
        string[] command = ["simulate", "--seed", "38", "--log"];
        string log = (await Tool.RunAsync(command)).Succeeded().Out;

        Assert.Contains("fault:", log);
        Assert.Equal(log, await ServerProcess.OutputOfAsync(command));
        Assert.NotEqual(Simulation.Run(38).Digest, Simulation.Run(39).Digest);
    }

    [Fact]
    public void A_stale_answer_is_caught() => AssertCaught("invariant 5", s =>
    {
        var file = s.Make(0, "/f");
        var old = s.Do(0, Scenario.Stat(file));
        s.Do(0, Scenario.Chown(file, 1));
        s.Cluster.History.End(s.Cluster.History.Begin(Scenario.Stat(file)), old);
    });

    [Theory]
    [InlineData(nameof(OpCode.Read))]
    [InlineData(nameof(OpCode.Fingerprint))]
    [InlineData(nameof(OpCode.ReadExtendedAttributes))]
    [InlineData(nameof(OpCode.ListVersions))]
    [InlineData(nameof(OpCode.TestAdvisoryLock))]
    [InlineData(nameof(OpCode.ReadSpace))]
    public void A_stale_answer_about_a_file_is_caught(string operation) => AssertCaught("invariant 5", s =>
    {
        var file = s.Make(0, "/f");
        s.Do(0, Write.At(file, 1, "a"u8.ToArray()));
        Operation[] reads =
        [
            new Read(file, 0, 9), new GetFingerprint(file), new GetXattrs(file), new ListVersions(file), new GetLk(file, Exclusive(client: 1)),
            new StatFs(file),
        ];
        var read = reads.Single(one => one.Code.ToString() == operation);
        var old = s.Do(0, read);
        s.Do(0, new CreateVersion(file));
        s.Do(0, Write.At(file, 0, "b"u8.ToArray()));
        s.Do(0, new SetXattr(file, "user.a"u8.ToArray(), Value: default));
        s.Do(0, new SetLk(file, Exclusive(client: 2)));
        s.Cluster.History.End(s.Cluster.History.Begin(read), old);
    });

    [Fact]
    public void An_open_file_that_goes_with_its_name_is_caught() => AssertCaught("orphans", s =>
    {
        s.Cluster.History.Claims.Openings.Add(new(s.Clients[0], s.Make(0, "/f"), s.World.Now));
        s.Do(1, new Unlink("/f"));
    });

    [Fact]
    public void A_lock_that_a_healthy_client_loses_is_caught() => AssertCaught("advisory locks", s =>
    {
        // The client's cache has not been told of the open, so it renews nothing.
        var (file, client) = (s.Make(0, "/f"), s.Clients[0]);
        s.Do(client, new SetLk(file, Exclusive(client.ClientId)));
        s.Cluster.History.Claims.Openings.Add(new(client, file, s.World.Now) { LockedAt = s.World.Now });
        s.World.RunFor(Scenario.Lease * 13);
    });

    [Fact]
    public void A_change_that_is_acknowledged_and_not_durable_is_caught() => AssertCaught("invariant 3", s =>
        s.Cluster.History.End(s.Cluster.History.Begin(new Unlink("/f"), 1, 1), new FsReply(Errno.Ok)));

    [Fact]
    public void An_answer_that_misses_a_logged_change_is_caught() => AssertCaught("had missed it", s =>
    {
        var (client, directory) = (s.Caching(Scenario.Cache with { Durability = Durability.Sync }), s.Make(0, "/d/"));
        s.Do(client, new Create("/d/f"));
        var lookup = Scenario.Stat(new(directory, "f"));
        s.Cluster.History.End(s.Cluster.History.Begin(lookup, s.Clients[1].Log), new FsReply(Errno.ENOENT));
        s.World.RunFor(Scenario.Lease * 2);
    });

    [Fact]
    public void A_sync_that_leaves_a_logged_change_behind_is_caught() =>
        AssertCaughtInLog("a sync has succeeded without", (client, _) => client.Log.EndSync(count: 2, Errno.Ok));

    [Fact]
    public void A_stored_log_that_is_no_prefix_is_caught() =>
        AssertCaughtInLog("stored before an earlier one", (client, held) => client.Log.NoteStored(LogOf(held[1]), state: 0));

    [Fact]
    public void A_logged_change_that_Linux_would_refuse_is_caught() =>
        AssertCaughtInLog("Linux would not give its result", (client, held) => client.Cache.Log.Appended(held[0]));

    [Fact]
    public void A_stored_row_that_differs_from_what_the_client_showed_is_caught() => AssertCaughtInLog("and the store has", (client, held) =>
    {
        var batch = new WriteBatch(1, 1);
        foreach (var (_, _, shown) in held[0].Inodes)
        {
            batch.Inodes[shown.Key.Ino] = new InodeRow(shown.Key, shown.Kind);
        }

        client.Log.NoteStored(LogOf(held[0]), state: 0);
        client.Log.CompareRows(state: 0, batch);
    });

    [Fact]
    public void A_write_that_no_request_explains_is_caught() => AssertCaught("invariant 5", s =>
    {
        s.Take(0, InodeKey.Root);
        s.Cluster.Store.CommitAsync(new WriteBatch(s[0].Id, 9) { Inodes = { [1] = InodeRow.NewRoot(0) with { Uid = 1 } } }).AsTask();
    });

    [Fact]
    public void A_write_by_another_than_the_host_is_caught() => AssertCaught("invariant 1", s =>
    {
        var file = s.Make(0, "/f");
        var row = s.Cluster.Store.Inodes().Single(row => row.Key == file);
        s.Cluster.Store.CommitAsync(new WriteBatch(s[1].Id, 9) { Inodes = { [file.Ino] = row } }).AsTask();
    });

    [Fact]
    public void A_second_host_is_caught() => AssertCaught("invariant 1", s => s[1].Table.Accept(s.Make(0, "/f"), new HostDecision(s[1].Id, 1)));

    [Fact]
    public void A_host_that_the_balancer_does_not_know_of_is_caught() =>
        AssertCaught("invariant 2", s => s[1].Table.Accept(new InodeKey(99, 1), new HostDecision(s[1].Id, 1)));

    [Fact]
    public void A_request_that_never_lets_go_is_caught() => AssertCaught("invariant 6", s =>
        s[0].Table.TryAcquire(s.Make(0, "/f"), RequestKind.Lookup, out _));

    private static void AssertNetsWerePlayed(JsonElement nets, int lockTiers)
    {
        // Nothing shows a read from a cache, a new session is a new holder, and an old release or a lost creation is too rare here.
        // A sequence ends with its inode, and starts with the holder that makes it, if one does.
        string[] mayBeMissing =
        [
            "a.read", "b.read", "a.start_again", "b.start_again", "host.ignore_old_release.a", "host.ignore_old_release.b",
            "host.delete", "store.refuse_creation.a", "store.refuse_creation.b", "b.make", "store.take_creation.b",
            "a.lose_creation", "b.lose_creation",
        ];
        foreach (var net in nets.EnumerateObject().Where(net => lockTiers > 0 || net.Name != "locks").Select(net => net.Value))
        {
            Assert.Empty(net.GetProperty("steps").EnumerateObject().Where(step => step.Value.GetInt64() == 0).Select(step => step.Name)
                .Except(mayBeMissing));
            Assert.InRange(net.GetProperty("leftBounds").EnumerateObject().Sum(bound => bound.Value.GetInt64()), 0, 0.7 * net.Number("sequences"));
        }

        Assert.Equal(["cluster", "locks"], nets.EnumerateObject().Select(net => net.Name));
    }

    private static AdvisoryLock Exclusive(ulong client) => new(client, Kind: AdvisoryKind.Exclusive);

    private static ApplyLog LogOf(LogEntry entry) => new([new Holding(entry.Inodes[0].File.Key, entry.Inodes[0].Grant)], [entry.Change]);

    /// <summary>The sabotage gets a client that has logged two creates, and their entries.</summary>
    private static void AssertCaughtInLog(string problem, Action<SimClient, List<LogEntry>> sabotage) => AssertCaught(problem, s =>
    {
        var client = s.Caching(Scenario.Cache with { Durability = Durability.Sync });
        s.Make(0, "/d/");
        s.Do(client, new Create("/d/f"));
        s.Do(client, new Create("/d/g"));
        sabotage(client, [.. client.Log[client.Log.Version].Select(held => held.Entry)]);
    });

    private static void AssertCaught(string invariant, Action<Scenario> sabotage) =>
        Assert.Contains(invariant, Assert.Throws<InvalidOperationException>(() => Scenario.Run(Scenario.Shape(), sabotage, seeds: 1)).Message);
}

public class MemoryStoreTests : StoreContract
{
    private protected override IStore Store { get; } = new MemoryStore(() => TimeSpan.Zero);
}
