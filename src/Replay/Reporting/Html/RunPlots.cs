using System.Globalization;
using static Bwmms.Replay.Figures;
using static Bwmms.Replay.Markup;

namespace Bwmms.Replay;

/// <summary>What a report shows of the course of single runs.</summary>
internal static class RunPlots
{
    private static readonly string[] CauseNames = ["first touch", "eviction", "stale hint", "hand-over", "release"];

    /// <summary>The runs differ only in their capacities.</summary>
    public static Markup Traffic(IEnumerable<RunResult> runs)
    {
        List<Bar> bars = [.. runs.Where(run => run.Detail!.KeysByCause is not null).Select(run => new Bar(
            Count(run.Capacity),
            [.. run.Detail!.KeysByCause!.Zip(CauseNames, (keys, cause) => ((double)keys, $"{cause}: {Count(keys)}"))],
            Count(run.Detail.KeysByCause!.Sum())))];
        return bars.Count == 0 ? None : Of($"""
            <h2>Balancer traffic by cause</h2><p>For each capacity, the causes and the number of keys sent to the balancer. A first touch is the first on that server.</p>
            {Charts.Bars(bars, asShares: true)}
            {Charts.Legend(CauseNames.Select((cause, i) => (cause, i, false)))}
            """);
    }

    public static Markup OffloadOverTime(RunResult run)
    {
        var stretches = run.Detail!.Stretches.Where(stretch => stretch.Share.Operations > 0).ToList();
        bool isTimed = stretches.All(stretch => stretch.Time is not null) && stretches[^1].Time > stretches[0].Time;
        List<Point> points =
            [.. stretches.Select((stretch, i) => new Point(i, stretch.Share.Offload, $"from {Label(i)}: {Percent(stretch.Share.Offload)}"))];
        var time = new Axis(
            isTimed ? "time since the trace began" : "operations so far",
            i => stretches.Count == 1 ? 0.5 : i / (stretches.Count - 1),
            [.. Enumerable.Range(0, 5).Select(step => step * (stretches.Count - 1) / 4).Distinct().Select(i => ((double)i, Label(i)))]);
        return Of($"""
            <h2>Offload over time</h2><p>Each point has the same number of operations, and every cache starts cold.</p>
            {Charts.Lines([new Series("offload", points, 0, HasDots: points.Count < 20)], time, Axis.Share("offload"))}
            """);

        string Label(int i) =>
            isTimed ? Duration(stretches[i].Time!.Value - stretches[0].Time!.Value) : Short(stretches.Take(i).Sum(before => before.Share.Operations));
    }

    public static Markup Servers(RunResult run) => Of($"""
        <div class="pair"><section><h2>Load per server</h2><p>Operations that each server finished.</p>
        {Charts.Bars([.. run.Detail!.FinishedByServer.Select(server => new Bar($"server {server.Key}", [(server.Value, "")], Count(server.Value)))])}</section>
        <section><h2>Messages per server</h2><p>Received from clients and from other servers.</p>
        {Charts.Bars([.. run.MessagesByServer.Select(server => new Bar($"server {server.Key}", [(server.Value ?? 0, "")], Count(server.Value)))])}</section></div>
        <p>{TextReport.SpeedupMeaning}</p>
        """);

    public static Markup Latency(RunResult run) => !run.LatencyMeasured ? None : Of($"""
        <h2>Latency</h2><p>As the client saw it in the first run on a real cluster, at {Count(run.OpsPerSecond)} operations a second.</p>
        {Charts.Bars([.. run.Detail!.Latencies.Select(at => new Bar($"p{at.Percentile.ToString(CultureInfo.InvariantCulture)}", [(at.Micros, "")], Micros(at.Micros)))])}
        """);

    public static Markup Directories(RunResult run) => Of($"""
        <h2>The hottest directories</h2><p>Operations on the names in each, and listings of it.</p>
        {Charts.Table(["Directory", "Operations", "Offload"], run.Detail!.Directories.Select(hot => (string[])[hot.Key, Count(hot.Value.Operations), Percent(hot.Value.Offload)]), "paths")}
        """);
}
