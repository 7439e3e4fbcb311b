using System.Globalization;
using System.Text.Json;
using Bwmms.Cli;
using Bwmms.MetadataServer;
using Bwmms.Protocol;

namespace Bwmms.Tests;

public class MonitoringTests
{
    private const string Duration = "bwmms_mds_request_duration_seconds";

    private static readonly BalancerStatus Auto = new("b:1", 1, "affinity", 256, false, 9, 0, 0, 0) { IsAuto = true };

    [Fact]
    public async Task Metrics_and_status_count_the_requests_that_waited_for_the_balancer()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 1, grantSize: 1);
        for (int i = 0; i < 4; i++)
        {
            await cluster.Client.StatAsync("/");
        }

        var metrics = Samples(await Vitals.OfAsync(cluster.Local));
        var status = (await cluster.ToolAsync("status", "--json")).Json;

        string server = $"server=\"{cluster.Address}\"";
        string[] counters = ["requests", "requests_waited", "messages", "store_reads"];
        Assert.Equal([4, 1, 4, 1], counters.Select(name => metrics[$"bwmms_mds_{name}_total{{{server}}}"]));
        Assert.Equal(4, metrics[$"{Duration}_count{{{server},operation=\"stat\"}}"]);
        Assert.Equal((0.75, 0.75), (status.Number("offload"), status.GetProperty("servers")[0].Number("offload")));
        Assert.Contains("offload: 75.0% of requests", (await cluster.ToolAsync("status")).Out);
    }

    [Fact]
    public async Task A_histogram_is_cumulative_in_seconds_and_passes_promtool()
    {
        var latencies = new Latencies();
        Array.ForEach([10, 12.8, 20, 60e6], micros => latencies.Record(OpCode.Rename, TimeSpan.FromMicroseconds(micros)));
        var vitals = new Vitals(null, []) { Latencies = [("a\"b", latencies.Snapshot()[0]), ("c", latencies.Snapshot()[0])] };

        var metrics = Samples(vitals);

        const string Labels = "server=\"a\\\"b\",operation=\"rename\"";
        string[] bounds = ["0.0000128", "0.0000256", "26.8435456", "+Inf"];
        Assert.Equal([2, 3, 3, 4], bounds.Select(bound => metrics[$"{Duration}_bucket{{{Labels},le=\"{bound}\"}}"]));
        Assert.Equal((60.0000428, 4), (metrics[$"{Duration}_sum{{{Labels}}}"], metrics[$"{Duration}_count{{{Labels}}}"]));
        using var scratch = new Scratch();
        string check = $"{Programs.Require("promtool")} check metrics < {scratch.Write("metrics", PrometheusText.Of(vitals))}";
        (await Programs.RunAsync(scratch.Root, "sh", "-c", check)).Succeeded();
    }

    [Fact]
    public void The_offload_of_a_cluster_weighs_each_server_by_its_requests()
    {
        var (json, text) = Show(new ClusterStatus(Auto, [Member(1, 90, 0), Member(2, 10, 5), Member(3, 0, 0)]));

        Assert.Equal(0.95, json.Number("offload"));
        Assert.Equal(["1", "0.5", "null"], Offloads(json));
        Assert.Contains("grant size auto", text);
        Assert.DoesNotContain("held back", text);
    }

    [Fact]
    public void An_old_server_makes_offload_unknown_and_is_named_as_what_holds_auto_back()
    {
        var (json, text) = Show(new ClusterStatus(Auto with { OldServers = 1 }, [Member(1, 10, 5), Member(2, null, null)]));

        Assert.Equal(JsonValueKind.Null, json.GetProperty("offload").ValueKind);
        Assert.Equal(["0.5", "null"], Offloads(json));
        Assert.Equal((1, 256), (json.Number("balancer.oldServers"), json.Number("balancer.grantSize")));
        Assert.Contains("offload: unknown", text);
        Assert.Contains("auto is held back by 1 server of release 0.1.0", text);
    }

    [Theory]
    [InlineData(7, 3, 6, 8)]
    [InlineData(5, 1u << 31, 0, 2_147_483_647)]
    [InlineData(5_000_000_000, 1u << 31, 4_294_967_296, 6_442_450_943)]
    public void Where_gives_the_aligned_range_of_any_size(ulong ino, uint size, ulong first, ulong last) =>
        Assert.Equal(new InodeRange(first, last), InodeRange.Around(ino, size));

    private static MemberStatus Member(uint id, long? requests, long? waited) =>
        new(new MemberAddress(id, $"s:{id}"), new ServerStatus(id, true, true, 8, default, 0, 0, 0) { Requests = requests, Waited = waited });

    private static IEnumerable<string> Offloads(JsonElement status) =>
        status.GetProperty("servers").EnumerateArray().Select(server => server.GetProperty("offload").GetRawText());

    private static (JsonElement Json, string Text) Show(ClusterStatus status)
    {
        using StringWriter json = new(), text = new();
        new Terminal(json, TextWriter.Null).PrintJson(StatusView.ToJson(status));
        StatusView.Print(new Terminal(text, TextWriter.Null), status);
        return (JsonDocument.Parse(json.ToString()).RootElement, text.ToString());
    }

    private static Dictionary<string, double> Samples(Vitals vitals) =>
        PrometheusText.Of(vitals).Split('\n', StringSplitOptions.RemoveEmptyEntries).Where(line => line[0] != '#').Select(line => line.Split(' '))
            .ToDictionary(sample => sample[0], sample => double.Parse(sample[1], CultureInfo.InvariantCulture));
}
