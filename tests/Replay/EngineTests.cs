using System.Text.Json.Nodes;

namespace Bwmms.Tests;

public class EngineTests
{
    [Theory]
    [InlineData("--concurrency 1")]
    [InlineData("--concurrency 32 --capacity 16")]
    [InlineData("--concurrency 8 --client-cache")]
    [InlineData("--grant-size 1 --placement hash --padding 2")]
    [InlineData("--namespace-size 1e9 --layout aged --servers 16")]
    public async Task The_memory_engine_keeps_the_invariants_and_gives_the_same_counts_on_every_run(string flags)
    {
        var (first, second) = (await CountsAsync(), await CountsAsync());

        Assert.Equal(first.ToJsonString(), second.ToJsonString());
        Assert.Equal((2100, 0), ((int)first["operations"], (int)first["mismatches"]));
        Assert.InRange((int)first["verification"]["transitions"]["alloc"], 1, int.MaxValue);

        async Task<JsonObject> CountsAsync()
        {
            var outcome = await Traces.ReplayAsync(Traces.Churn(0, 300), ["--engine", "memory", "--verify", .. flags.Split(' ')]);
            var run = JsonObject.Create(outcome.Run);
            run.Remove("opsPerSecond");
            return run;
        }
    }

    [Theory]
    [InlineData("--servers 2", "cluster")]
    [InlineData("--servers 2 --engine memory", "memory")]
    [InlineData("--servers 1,2", "memory")]
    [InlineData("--layout tree,aged", "memory")]
    [InlineData("--servers 1,2 --engine cluster", "cluster")]
    [InlineData("--servers 1,2 --rebalance-at 50", "cluster")]
    public async Task A_sweep_runs_in_memory_where_it_can_and_then_claims_no_latency(string flags, string engine)
    {
        var run = (await Traces.ReplayAsync("1\n2\n", flags.Split(' '))).Run;
        bool isTimed = engine == "cluster";
        Assert.Equal((engine, isTimed, isTimed),
            (run.Text("engine"), run.GetProperty("latencyMeasured").GetBoolean(), run.Number("latencyMicros.max") > 0));
    }

    [Theory]
    [InlineData("--store", "sqlite:x")]
    [InlineData("--connect", "1")]
    [InlineData("--rebalance-at", "50")]
    public async Task The_memory_engine_refuses_what_needs_a_real_cluster(string flag, string value) =>
        (await Traces.ReplayAsync("1\n", "--engine", "memory", flag, value)).FailedWith(2, $"{flag} cannot be used with --engine memory");

    [Fact]
    public async Task The_cold_and_the_warm_half_are_counted_apart()
    {
        var run = (await Traces.ReplayAsync("1\n2\n3\n1\n2\n3\n", "--engine", "memory", "--servers", "1", "--grant-size", "1")).Run;

        Assert.Equal((0, 3, 3), (run.Number("cold.offload"), run.Number("cold.storeReads"), run.Number("cold.balancerKeys")));
        Assert.Equal((1, 0, 0), (run.Number("warm.offload"), run.Number("warm.storeReads"), run.Number("warm.balancerKeys")));
    }
}
