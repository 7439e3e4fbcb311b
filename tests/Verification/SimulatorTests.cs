using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Verification;

namespace Bwmms.Tests;

public class SimulatorTests
{
    [Fact]
    public async Task Hundreds_of_seeds_pass_and_fire_every_transition_of_the_net()
    {
        var totals = (await Tool.RunAsync("simulate", "--seed", "0", "--runs", "400", "--json")).Json;
        Assert.Equal((400, 0), (totals.Number("runs"), totals.Number("failed")));
        Assert.Equal(Petri.PetriNet.Lifecycle.Transitions.Count,
            totals.GetProperty("transitions").EnumerateObject().Count(fired => fired.Value.GetInt64() > 0));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void Seeds_pass_with_caches(int lockTiers) =>
        Assert.All(Enumerable.Range(0, 100).AsParallel().Select(seed => Simulation.Run(seed, lockTiers: lockTiers)),
            run => Assert.Null(run.Violation));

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

    [Fact]
    public void A_change_that_is_acknowledged_and_not_durable_is_caught() => AssertCaught("invariant 3", s =>
        s.Cluster.History.End(s.Cluster.History.Begin(Requests.Plain(FsOperation.Unlink, "/f"), 1, 1), new FsReply(Errno.Ok)));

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

    private static void AssertCaught(string invariant, Action<Scenario> sabotage) =>
        Assert.Contains(invariant, Assert.Throws<InvalidOperationException>(() => Scenario.Run(Scenario.Shape(), sabotage, seeds: 1)).Message);
}

public class MemoryStoreTests : StoreContract
{
    private protected override IStore Store { get; } = new MemoryStore(() => TimeSpan.Zero);
}
