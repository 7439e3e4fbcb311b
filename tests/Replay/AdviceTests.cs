using System.Net;
using System.Text.Json;
using Bwmms.MetadataServer;
using Bwmms.Replay;
using Bwmms.Storage;

namespace Bwmms.Tests;

public sealed class AdviceTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task A_real_cluster_at_the_advised_capacity_and_at_a_quarter_of_it_does_what_the_report_said()
    {
        string trace = (await Tool.RunAsync("generate", "zipf", "--operations", "8000", "--files", "600")).Out;
        var advice = await AdviseAsync(trace);
        double entries = advice.Number("mdt.entries");
        var outcome = await Traces.ReplayAsync(
            trace, "--engine", "cluster", "--capacity", $"{entries},{entries / 4}", "--servers", $"{advice.Number("servers")}",
            "--namespace-size", $"{advice.Number("namespaceSize")}", "--layout", advice.Text("layout"));
        var (advised, quarter) = (outcome.Run, outcome.Json.GetProperty("runs")[1]);

        foreach (var (run, said) in ((JsonElement, string)[])[(advised, "mdt"), (quarter, "mdt.quarter")])
        {
            Assert.Equal(advice.Number($"{said}.offload"), run.Number("offload"), tolerance: 0.01);
            Assert.Equal(1, run.Number("storeReads") / advice.Number($"{said}.storeReads"), tolerance: 0.05);
        }

        Assert.InRange(advice.Number("mdt.storeReads") / advice.Number("mdt.leastStoreReads"), 0, 1.05);
        Assert.InRange(quarter.Number("storeReads") / advised.Number("storeReads"), 1.25, 100);
        Assert.Equal((1e10, "scattered"), (advice.Number("namespaceSize"), advice.Text("layout")));
    }

    [Fact]
    public async Task Store_reads_decide_the_capacity_where_offload_would_accept_any()
    {
        // A loop over 200 keys defeats any smaller LRU.
        var outcome = await ReportAsync(Keys(4000, i => i % 200), "--servers", "1", "--namespace-size", "1e6", "--layout", "tree");
        var advice = outcome.Json.GetProperty("advice");

        Assert.Equal((256, 200, 4000), (advice.Number("mdt.entries"), advice.Number("mdt.storeReads"), advice.Number("mdt.quarter.storeReads")));
        Assert.InRange(advice.Number("mdt.quarter.offload"), 0.99, 1);
        Assert.Equal((200, 0), (advice.Number("mdt.cold.storeReads"), advice.Number("mdt.warm.storeReads")));
        Assert.False(advice.GetProperty("tooShort").GetBoolean());
        Assert.Equal(1, outcome.Json.GetProperty("runs").GetArrayLength());
        Assert.Contains(outcome.Json.GetProperty("comparisons").EnumerateArray(), run => run.Number("capacity") == 0);
    }

    [Fact]
    public async Task A_trace_that_ends_before_anything_is_used_again_is_called_too_short_and_gets_room_for_all_of_it()
    {
        var advice = await AdviseAsync(Keys(1500, i => i), "--servers", "1", "--layout", "tree");

        Assert.Contains("too short to warm a cache: 100.0%", advice.GetProperty("warnings")[0].GetString());
        Assert.StartsWith("Each MDT needs at least 2,048 entries", advice.Text("mdt.sentence"));
    }

    [Fact]
    public async Task With_no_namespace_given_it_advises_from_the_least_favourable_of_those_that_it_tried()
    {
        var json = (await ReportAsync(Keys(1000, i => i), "--grant-size", "256")).Json;
        var tried = json.GetProperty("comparisons").EnumerateArray().Take(12).ToList();

        Assert.Equal(12, tried.DistinctBy(run => (run.Number("namespaceSize"), run.Text("layout"))).Count());
        Assert.InRange(tried.Max(run => run.Number("offload")), 0.95, 1);
        Assert.InRange(json.Number("advice.mdt.offload"), 0, 0.01);
        Assert.Contains("no namespace was given", json.Text("advice.basis"));
    }

    [Fact]
    public async Task The_page_the_terminal_and_the_JSON_have_the_same_three_sentences()
    {
        string trace = _scratch.Write("trace", Keys(100, i => i % 7));
        var advice = await AdviseAsync(File.ReadAllText(trace), "--layout", "aged");
        string printed = (await Tool.RunAsync("replay", trace, "--layout", "aged", "--report", _scratch["r.html"])).Succeeded().Out;
        string page = WebUtility.HtmlDecode(File.ReadAllText(_scratch["r.html"]));

        foreach (string field in (string[])["mdt.sentence", "balancer.sentence", "spread.sentence", "mdt.assumption", "spread.assumption"])
        {
            Assert.Contains(advice.Text(field), printed);
            Assert.Contains(advice.Text(field), page);
        }

        Assert.Contains("the log has no times", advice.Text("balancer.sentence"));
    }

    [Theory]
    [InlineData("--server-rate 3000", 1, "the log's peak of 2,000 operations a second needs 1 server.")]
    [InlineData("--server-rate 800", 4, "the log's peak of 2,000 operations a second needs 4 servers.")]
    [InlineData("--peak-rate 1000000000", null, "no number up to 64 serves a peak of 1,000,000,000")]
    public async Task The_servers_that_are_needed_follow_from_the_peak(string flags, int? needed, string said)
    {
        string trace = "op,path,time\n" + string.Concat(Enumerable.Range(0, 6000).Select(i => $"stat,/f{i % 200},{(i < 4000 ? i / 100 : 50)}\n"));
        var answer = (await AdviseAsync(trace, ["--namespace-size", "1e6", "--layout", "scattered", .. flags.Split(' ')])).GetProperty("balancer");

        Assert.Equal(needed, answer.GetProperty("serversNeeded").Deserialize<int?>());
        Assert.Contains(said, answer.Text("sentence"));
    }

    [Fact]
    public async Task A_balancer_that_is_asked_about_every_operation_carries_hardly_a_server()
    {
        var classic = await AdviseAsync(Keys(2000, i => i), "--layout", "tree", "--grant-size", "1");
        var ranges = await AdviseAsync(Keys(2000, i => i), "--layout", "tree");

        Assert.InRange(classic.Number("balancer.serversCarried"), 1, 3);
        Assert.InRange(ranges.Number("balancer.serversCarried"), 8, 1000);
    }

    [Fact]
    public async Task A_balancer_that_is_never_asked_carries_at_least_the_servers_that_were_tried()
    {
        var advice = await AdviseAsync(Keys(2000, _ => 7), "--layout", "tree", "--client-cache");
        Assert.StartsWith("One balancer can carry at least 32 busy servers", advice.Text("balancer.sentence"));
    }

    [Fact]
    public async Task A_listing_of_another_tree_is_warned_of_beside_the_answers()
    {
        var advice = await AdviseAsync(Keys(1000, i => i % 9), "--namespace", _scratch.Write("listing", "7 /other\n"));
        Assert.StartsWith("The listing lacks 10 of the 10 names", Assert.Single(advice.GetProperty("warnings").EnumerateArray()).GetString());
    }

    [Theory]
    [InlineData("2,4", "The largest of these capacities does best")]
    [InlineData("2,64,128", "An MDT of 64 entries does about as well")]
    public async Task A_sweep_of_capacities_claims_only_what_it_has_seen(string capacities, string said)
    {
        string trace = _scratch.Write("trace", Keys(300, i => i % 3));
        Assert.Contains(said, (await Tool.RunAsync("replay", trace, "--servers", "1", "--capacity", capacities)).Succeeded().Out);
    }

    [Theory]
    [InlineData("create /hot/f{0}", "No: ", "/hot")]
    [InlineData("stat /d{1}/f", "Yes: ", null)]
    public async Task Creates_in_one_directory_do_not_spread_and_it_is_named(string row, string verdict, string? directory)
    {
        string trace = Traces.Csv(string.Join("; ", Enumerable.Range(0, 6000).Select(i => string.Format(null, row, i, i % 101))));
        var spread = (await AdviseAsync(trace, "--namespace-size", "1e6", "--layout", "scattered")).GetProperty("spread");
        var hottest = spread.GetProperty("directories").EnumerateArray().Where(hot => hot.Number("share") > 0.5);

        Assert.StartsWith(verdict, spread.Text("sentence"));
        Assert.Equal(directory, hottest.Select(hot => hot.Text("path")).SingleOrDefault());
    }

    [Fact]
    public async Task For_a_running_cluster_it_advises_on_that_design()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 2, grantSize: 4);
        var json = (await Traces.ReplayAsync("1\n", "--connect", cluster.Address, "--report", _scratch["r.html"])).Json;
        var further = json.GetProperty("comparisons")[0];
        Assert.Equal(("memory", 2, 4, "round-robin"),
            (further.Text("engine"), further.Number("servers"), further.Number("grantSize"), further.Text("placement")));
    }

    [Fact]
    public void The_bytes_of_a_cached_inode_are_those_that_the_advice_counts()
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        var cached = new CachedInode { Row = new InodeRow(default, InodeKind.File) };
        Assert.Equal(MdtAnswer.BytesPerCachedInode, GC.GetAllocatedBytesForCurrentThread() - before);
        GC.KeepAlive(cached);
    }

    [Theory]
    [InlineData("0 0.2 0.9 1.5 7 7.1", 3.0)]
    [InlineData("5 9 5 9 5", 3.0)]
    [InlineData("0 0.1 0.2", 10.0)]
    [InlineData("0 60 60 60 60 60 60 120 180 240 300 360 420 480", 0.1)]
    [InlineData("60 60 60 60 60 60 120 180", 0.1)]
    [InlineData("3 3 3", null)]
    [InlineData("1 2 - - -", null)]
    public void The_peak_is_the_busiest_second_or_the_busiest_minute_of_a_log_that_has_no_seconds(string times, double? expected)
    {
        var peak = new PeakRate();
        Array.ForEach(times.Split(' '), time => peak.Add(TraceTime.Parse(time)));
        Assert.Equal(expected, peak.Value);
    }

    private static string Keys(int count, Func<int, int> key) => string.Concat(Enumerable.Range(0, count).Select(i => $"{key(i)}\n"));

    private Task<Outcome> ReportAsync(string trace, params string[] flags) =>
        Traces.ReplayAsync(trace, ["--engine", "memory", "--report", _scratch["r.html"], .. flags]);

    private async Task<JsonElement> AdviseAsync(string trace, params string[] flags) => (await ReportAsync(trace, flags)).Json.GetProperty("advice");
}
