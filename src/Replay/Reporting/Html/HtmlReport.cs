using System.Globalization;
using static Bwmms.Replay.Figures;
using static Bwmms.Replay.Markup;

namespace Bwmms.Replay;

/// <summary>One page that needs nothing else: the answer first, then the evidence. Details are of the run that the answer names.</summary>
internal sealed class HtmlReport(TraceSummary trace, IReadOnlyList<RunResult> runs)
{
    private const int MaxTicks = 8;
    private static readonly string[] CauseNames = ["first touch", "eviction", "stale hint", "hand-over", "release"];

    private readonly RunResult _chosen = Sizing.Choose(runs);

    private RunDetail Detail => _chosen.Detail!;

    public string Render() => Of($"""
        <!DOCTYPE html>
        <html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
        <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
        <title>BWMMS replay of {Path.GetFileName(trace.Name.TrimEnd('/'))}</title><style>{StyleSheet()}</style></head><body>
        <h1>{Sizing.Answer(runs)}</h1>
        <p>{Count(trace.Operations)} operations from {Path.GetFileName(trace.Name.TrimEnd('/'))} ({trace.Format.Name}), on {Describe(_chosen, all: true)}.
        Offload is the share of operations that never waited for the balancer. Memory is the table's own, without the inodes that it caches.</p>
        <dl>{Tile("Offload", Percent(_chosen.Offload))}{Tile("Balancer keys", Count(_chosen.Balancer.Keys))}{Tile("Imbalance", Ratio(_chosen.Imbalance))}{Tile("Speedup", Ratio(_chosen.Speedup))}{Tile("Store reads", Count(_chosen.StoreReads))}{Tile("Mismatches", Count(_chosen.Mismatches))}</dl>
        {OffloadByCapacity()}
        {Traffic()}
        {OffloadOverTime()}
        <div class="pair">{Load()}{Messages()}</div>
        <p>{TextReport.SpeedupMeaning}</p>
        {Latency()}
        <h2>The hottest directories</h2><p>Operations on the names in each, and listings of it.</p>
        {Charts.Table(["Directory", "Operations", "Offload"], Detail.Directories.Select(hot => (string[])[hot.Key, Count(hot.Value.Operations), Percent(hot.Value.Offload)]), "paths")}
        {AllRuns()}
        <h2>The trace</h2><p>{Count(trace.Lines)} lines: {Count(trace.Ignored)} ignored and {Count(trace.Malformed)} malformed. {Count(_chosen.Seeded)} names were seeded.</p>
        {TextReport.Remarks(trace, runs).Concat(trace.Notes).Concat(trace.MalformedExamples.Select(line => line.ToString())).Select(remark => Of($"<p>{remark}</p>"))}
        </body></html>

        """).ToString();

    private static Markup StyleSheet()
    {
        using var sheet = new StreamReader(typeof(HtmlReport).Assembly.GetManifestResourceStream("report.css")!);
        return Trusted(sheet.ReadToEnd());
    }

    private static Markup Tile(string name, string value) => Of($"<div><dt>{name}</dt><dd>{value}</dd></div>");

    private static string Elapsed(double seconds) => seconds switch
    {
        < 120 => seconds.ToString(seconds < 10 ? "0.##" : "0", CultureInfo.InvariantCulture) + " s",
        < 7200 => Count(seconds / 60) + " min",
        _ => Count(seconds / 3600) + " h",
    };

    /// <summary>A run's settings but its capacity: all of them, or those in which the runs differ.</summary>
    private string Describe(RunResult run, bool all = false)
    {
        Func<RunResult, string>[] settings =
        [
            of => of.Servers == 1 ? "1 server" : $"{of.Servers} servers",
            of => $"{of.Placement} placement",
            of => of.GrantSizeAuto ? "auto ranges" : of.GrantSize == 1 ? "classic grants" : $"ranges of {Count(of.GrantSize)}",
            of => $"{of.Routing} routing",
            of => of.Eviction == RunResult.TwoLists ? "two lists" : "one shared LRU",
        ];
        return string.Join(
            ", ", settings.Where(setting => all || runs.DistinctBy(setting).Skip(1).Any()).Select(setting => setting(run)).DefaultIfEmpty("offload"));
    }

    private Markup OffloadByCapacity()
    {
        // The scale is logarithmic, with the no-cache run one step to the left of the smallest table.
        List<int> capacities = [.. runs.Select(run => run.Capacity).Distinct().Order()];
        double low = Math.Log2(capacities.Find(capacity => capacity > 0) is > 0 and var least ? least : 1) - 2;
        double span = Math.Max(Math.Log2(Math.Max(capacities[^1], 1)) - low, 1);
        var colours = runs.Select(run => Describe(run with { Eviction = RunResult.TwoLists })).Distinct().ToList();
        List<Series> lines = [.. runs.GroupBy(run => Describe(run), (name, group) => new Series(
            name, [.. group.OrderBy(run => run.Capacity).Select(At)],
            colours.IndexOf(Describe(group.First() with { Eviction = RunResult.TwoLists })),
            IsDashed: group.First().Eviction != RunResult.TwoLists))];
        lines.AddRange(Level("first-touch ceiling of classic grants", _chosen.FirstTouchCeiling, -1));
        lines.AddRange(Level("no cache", runs.FirstOrDefault(run => run.Capacity == 0)?.Offload, -2));

        List<(double X, string Label)> ticks = [];
        capacities.ForEach(
            capacity => ticks.AddRange(ticks.Count == 0 || X(capacity) - ticks[^1].X >= 1.0 / MaxTicks ? [(X(capacity), Short(capacity))] : []));
        return Of($"""
            <h2>Offload against capacity</h2>
            <p>The ring is the answer. The ceiling is the share of operations that touch no inode for the first time, which one grant for each inode cannot pass.</p>
            {Charts.Lines("Offload against capacity", lines, ticks, "entries in each MDT", At(_chosen))}
            """);

        double X(int capacity) => capacity == 0 ? 0 : (Math.Log2(capacity) - low) / span;

        Point At(RunResult run) => new(X(run.Capacity), run.Offload, $"{Describe(run)}, {Count(run.Capacity)} entries: {Percent(run.Offload)}");

        static Series[] Level(string name, double? share, int colour) => share is { } y
            ? [new($"{name} ({Percent(y)})", [new(0, y, name), new(1, y, name)], colour, IsDashed: true, HasDots: false)]
            : [];
    }

    private Markup Traffic()
    {
        List<Bar> bars = [.. runs.Where(run => Describe(run) == Describe(_chosen) && run.Detail!.KeysByCause is not null).OrderBy(run => run.Capacity)
            .Select(run => new Bar(
                Count(run.Capacity),
                [.. run.Detail!.KeysByCause!.Zip(CauseNames, (keys, cause) => ((double)keys, $"{cause}: {Count(keys)}"))],
                Count(run.Detail.KeysByCause!.Sum())))];
        return bars.Count == 0
            ? Of($"<h2>Balancer traffic by cause</h2><p>{Count(_chosen.Balancer.Keys)} keys in all. Causes are known only for servers that the replay starts.</p>")
            : Of($"""
                <h2>Balancer traffic by cause</h2><p>For each capacity, the causes and the number of keys sent to the balancer. A first touch is the first on that server.</p>
                {Charts.Bars(bars, asShares: true)}
                {Charts.Legend(CauseNames.Select((cause, i) => (cause, i, false)))}
                """);
    }

    private Markup OffloadOverTime()
    {
        var stretches = Detail.Stretches;
        bool isTimed = stretches.All(stretch => stretch.Time is not null) && stretches[^1].Time > stretches[0].Time;
        List<Point> points =
            [.. stretches.Select((stretch, i) => new Point(X(i), stretch.Share.Offload, $"from {Label(i)}: {Percent(stretch.Share.Offload)}"))];
        var ticks = Enumerable.Range(0, 5).Select(step => step * (stretches.Count - 1) / 4).Distinct().Select(i => (X(i), Label(i)));
        return Of($"""
            <h2>Offload over time</h2><p>Each point has the same number of operations, and every cache starts cold.</p>
            {Charts.Lines("Offload over time", [new Series("offload", points, 0, HasDots: points.Count < 20)], ticks, isTimed ? "time since the trace began" : "operations so far")}
            """);

        double X(int i) => stretches.Count == 1 ? 0.5 : (double)i / (stretches.Count - 1);

        string Label(int i) =>
            isTimed ? Elapsed(stretches[i].Time!.Value - stretches[0].Time!.Value) : Short(stretches.Take(i).Sum(before => before.Share.Operations));
    }

    private Markup Load() => Of($"""
        <section><h2>Load per server</h2><p>Operations that each server finished.</p>
        {Charts.Bars([.. Detail.FinishedByServer.Select(server => new Bar($"server {server.Key}", [(server.Value, "")], Count(server.Value)))])}</section>
        """);

    private Markup Messages() => Of($"""
        <section><h2>Messages per server</h2><p>Received from clients and from other servers.</p>
        {Charts.Bars([.. _chosen.MessagesByServer.Select(server => new Bar($"server {server.Key}", [(server.Value ?? 0, "")], Count(server.Value)))])}</section>
        """);

    private Markup Latency() => Of($"""
        <section><h2>Latency</h2><p>As the client saw it, at {Count(_chosen.OpsPerSecond)} operations a second.</p>
        {Charts.Bars([.. Detail.Latencies.Select(at => new Bar($"p{at.Percentile.ToString(CultureInfo.InvariantCulture)}", [(at.Micros, "")], Micros(at.Micros)))])}</section>
        """);

    private Markup AllRuns() => Of($"""
        <h2>Every run</h2>
        {Charts.Table(
            ["Run", "Capacity", "Memory", "Offload", "Balancer keys", "Forwards", "Imbalance", "Speedup", "Store reads", "Ops/s", "p99"],
            runs.GroupBy(run => Describe(run)).SelectMany(group => group.OrderBy(run => run.Capacity)).Select(run => (string[])
            [
                Describe(run), Count(run.Capacity), Sizing.Memory(run.Capacity), Percent(run.Offload), Count(run.Balancer.Keys), Count(run.Forwards),
                Ratio(run.Imbalance), Ratio(run.Speedup), Count(run.StoreReads), Count(run.OpsPerSecond), Micros(run.LatencyMicros.P99),
            ]))}
        """);
}
