using Bwmms.Replay;
using Bwmms.Storage;

namespace Bwmms.Tests;

public class SweepTests
{
    public static TheoryData<string> WorkloadNames { get; } = new(Workloads.Names);

    [Theory]
    [MemberData(nameof(WorkloadNames))]
    public async Task A_generated_workload_follows_its_seed_and_replays_with_no_mismatch(string name)
    {
        string[] command = ["generate", name, "--operations", "1500", "--files", "300", "--period", "200", "--seed"];
        string trace = (await Tool.RunAsync([.. command, "5"])).Succeeded().Out;
        var run = (await Traces.ReplayAsync(trace, "--concurrency", "16", "--strict")).Run;

        Assert.Equal((1500, 0), (run.Number("operations"), run.Number("mismatches")));
        Assert.Equal(trace, (await Tool.RunAsync([.. command, "5"])).Out);
        Assert.Equal(name == "mdtest", trace == (await Tool.RunAsync([.. command, "6"])).Out);
    }

    [Fact]
    public async Task A_sweep_has_one_run_for_each_combination()
    {
        var runs = (await Traces.ReplayAsync("1\n2\n", "--servers", "1,2", "--capacity", "0,8", "--placement", "hash,affinity")).Json.GetProperty(
            "runs");
        Assert.Equal(
            from servers in "12" from placement in "hash affinity".Split(' ') from capacity in "08" select $"{servers} {placement} {capacity}",
            runs.EnumerateArray().Select(run => $"{run.GetProperty("servers")} {run.GetProperty("placement")} {run.GetProperty("capacity")}"));
    }

    [Fact]
    public async Task Routing_can_be_swept_on_a_running_cluster_unless_the_trace_changes_it()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 2);
        string[] flags = ["--routing", "fixed,direct", "--connect", cluster.Address];
        var runs = (await Traces.ReplayAsync(Traces.Csv("stat /a/f ok"), flags)).Json.GetProperty("runs");

        Assert.Equal(["fixed", "direct"], runs.EnumerateArray().Select(run => run.GetProperty("routing").GetString()));
        (await Traces.ReplayAsync(Traces.Csv("create /b ok"), flags)).FailedWith(2, "--connect takes one run");
    }

    [Theory]
    [InlineData("--grant-size", "auto,0", "expected auto or whole numbers from 1")]
    [InlineData("--routing", "direct,any", "expected direct or fixed")]
    public async Task A_bad_item_in_a_list_is_refused(string flag, string list, string cause) =>
        (await Traces.ReplayAsync("1\n", flag, list)).FailedWith(2, cause);

    [Fact]
    public async Task Padding_takes_the_inode_numbers_between_those_of_the_trace_and_changes_no_result()
    {
        using var scratch = new Scratch();
        string trace = Traces.Csv("stat /d/a ok; stat /d/b ok; unlink /e/f ok; rmdir /e ok");
        var run = (await Traces.ReplayAsync(trace, "--padding", "3", "--store", $"sqlite:{scratch["db"]}")).Run;

        using var store = new SqliteStore(scratch["db"], create: false);
        ulong directory = (await store.ReadEntryAsync(1, "d"u8.ToArray()))!.Child.Ino;
        var (a, b) = (await store.ReadEntryAsync(directory, "a"u8.ToArray()), await store.ReadEntryAsync(directory, "b"u8.ToArray()));
        Assert.Equal((0, 17, 4ul), (run.Number("mismatches"), run.Number("seeded"), b!.Child.Ino - a!.Child.Ino));
    }

    [Theory]
    [InlineData("hdfs/hbase-wal-roll.log", 20)]
    [InlineData("hdfs/dynamometer.log", 6)]
    [InlineData("strace/cargo-run.log.gz", 2105)]
    [InlineData("strace/bash-build.tar.gz", 174_195)]
    public async Task Outside_logs_replay_with_no_malformed_line_and_hardly_a_mismatch(string name, int lines)
    {
        var outcome = await Tool.RunAsync("replay", Repository.OutsideData(name), "--strict", "--concurrency", "32", "--json");
        Assert.Equal(lines, outcome.Json.Number("trace.lines"));
        Assert.InRange(outcome.Run.Number("mismatches"), 0, outcome.Run.Number("operations") / 100);
    }

    [Fact]
    public async Task The_NetBench_run_that_dbench_ships_replays_with_no_mismatch()
    {
        const string Load = "/usr/share/dbench/client.txt";
        Assert.SkipUnless(File.Exists(Load), "needs dbench's client.txt");
        var run = (await Tool.RunAsync("replay", Load, "--strict", "--servers", "4", "--concurrency", "32", "--json")).Run;
        Assert.Equal((198_167, 0, 0), (run.Number("operations"), run.Number("mismatches"), run.Number("seeded")));
        Assert.InRange(run.Number("offload"), 0.99, 1);
    }
}
