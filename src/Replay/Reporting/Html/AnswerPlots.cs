using static Bwmms.Replay.Figures;
using static Bwmms.Replay.Markup;

namespace Bwmms.Replay;

/// <summary>The evidence for a report's advice.</summary>
internal static class AnswerPlots
{
    private const int DirectoriesShown = 5;

    public static Markup StoreReads(Findings findings, MdtAnswer answer)
    {
        // With no table at all there are so many that the rest would look flat.
        var runs = findings.Capacities.Where(run => run.Capacity > 0).ToList();
        Series[] lines = [Half("warm", warm: true, colour: 0), Half("cold", warm: false, colour: 1)];
        var reads = Axis.Linear("store reads for each operation", lines.SelectMany(line => line.Points).Max(point => point.Y));
        var ring = At(answer.Run, warm: true);
        return Section("Store reads against capacity", Charts.Lines(lines, Capacities(runs), reads, ring));

        Series Half(string name, bool warm, int colour) => new(name, [.. runs.Select(run => At(run, warm))], colour);

        static Point At(RunResult run, bool warm) => new(
            run.Capacity, (double)run.Half(warm).StoreReads / run.Half(warm).Operations,
            $"{Count(run.Capacity)} entries: {Count(run.Half(warm).StoreReads)} reads");
    }

    public static Markup Limits(BalancerAnswer answer)
    {
        List<Series> lines = [Line("busiest server", limits => limits.OfServers, 0), Line("balancer", limits => limits.OfBalancer, 2)];
        if (answer.PeakOperationsPerSecond is { } peak)
        {
            lines.Add(Line("peak", _ => peak, -1) with { IsDashed = true, HasDots = false });
        }

        var rates = Axis.Decades("operations a second, in the whole cluster", [.. lines.SelectMany(line => line.Points).Select(point => point.Y)]);
        var servers = Axis.Over("servers", lines[0].Points.Select(point => point.X));
        var ring = lines[0].Points.Cast<Point?>().FirstOrDefault(point => point!.Value.X == answer.ServersNeeded);
        return Section("What each part can serve", Charts.Lines(lines, servers, rates, ring));

        Series Line(string name, Func<ThroughputLimits, double> rate, int colour) => new(
            name, [.. answer.Limits.Select(at => new Point(at.Servers, rate(at), $"{Count(at.Servers, "server")}: {Count(rate(at))}"))], colour);
    }

    public static Markup Speedup(SpreadAnswer answer)
    {
        var times = Axis.Linear("times the load of one", answer.Speedups.Max(scaling => Math.Max(scaling.Warm, scaling.Cold)));
        var perfect = Line("perfect", scaling => scaling.Servers, -2) with { IsDashed = true, HasDots = false };
        Series[] lines =
        [
            Line("warm", scaling => scaling.Warm, 0),
            Line("cold", scaling => scaling.Cold, 1),
            perfect with { Points = [.. perfect.Points.Where(point => times.Place(point.Y) <= 1)] },
        ];
        return Section("Speedup against servers", Charts.Lines(lines, Axis.Over("servers", perfect.Points.Select(point => point.X)), times));

        Series Line(string name, Func<Scaling, double> gain, int colour) => new(
            name, [.. answer.Speedups.Select(at => new Point(at.Servers, gain(at), $"{Count(at.Servers, "server")}: {Ratio(gain(at))}"))], colour);
    }

    public static Markup Directories(SpreadAnswer answer) => Of($"""
        <h2>What limits the spread</h2>
        <p>The directories whose operations the busiest of {answer.Speedups[^1].Servers} servers finished in the second half, and their share of that half.</p>
        {Charts.Table(["Directory", "Share"], answer.Directories.Take(DirectoriesShown).Select(hot => (string[])[hot.Path, Percent(hot.Share)]), "paths")}
        """);

    public static Markup ColdAndWarm(MdtAnswer answer) => Of($"""
        <h2>Cold and warm</h2><p>With the advised MDT. Cold is the first half of the trace, which begins with every cache empty, and warm is the second.</p>
        {Charts.Table(["Half", "Offload", "Store reads", "Balancer keys", "Speedup"], ((bool[])[false, true]).Select(warm => Row(warm ? "warm" : "cold", answer.Run.Half(warm))))}
        """);

    public static Markup OffloadByNamespace(Findings findings)
    {
        var runs = findings.Namespaces;
        List<Series> lines = [.. runs.GroupBy(run => run.Layout!).Select((layout, i) => new Series(layout.Key, [.. layout.Select(At)], i))];
        var sizes = Axis.Over("inodes in the namespace", runs.Select(run => (double)run.NamespaceSize!));
        var offload = Axis.Share("offload", from: runs.Min(run => run.Offload));
        var chart = lines[0].Points.Count == 1
            ? Charts.Bars([.. runs.Select(run => new Bar(run.Layout!, [(run.Offload, "")], Percent(run.Offload)))])
            : Charts.Lines(lines, sizes, offload, findings.Capacities is [.., var basis] ? At(basis) : null);
        return Section("Offload against namespace size and layout", Of($"""
            <p>A log shows only a part of its namespace. Its inodes are numbered as in a tree that was copied in, as in one that has aged, or at random.</p>
            {chart}
            """));

        static Point At(RunResult run) => new(run.NamespaceSize!.Value, run.Offload, $"{Advice.DescribeNamespace(run)}: {Percent(run.Offload)}");
    }

    public static Markup OffloadByCapacity(Findings findings, MdtAnswer answer)
    {
        List<RunResult> runs = [.. findings.Capacities, .. findings.OtherDesigns];
        var names = new RunNames(runs);
        List<Series> lines = [.. runs.GroupBy(names.Of).Select((design, i) => new Series(design.Key, [.. design.Select(At)], i))];
        if (answer.Run.FirstTouchCeiling is { } ceiling)
        {
            Point[] ends = [new(0, ceiling, "ceiling"), new(findings.Capacities[^1].Capacity, ceiling, "ceiling")];
            lines.Add(new Series($"first-touch ceiling ({Percent(ceiling)})", ends, -1, IsDashed: true, HasDots: false));
        }

        return Section("Offload against capacity", Of($"""
            <p>The ceiling is the share of operations that touch no inode for the first time, which one grant for each inode cannot pass.</p>
            {Charts.Lines(lines, Capacities(runs), Axis.Share("offload"), At(answer.Run))}
            """));

        Point At(RunResult run) => new(run.Capacity, run.Offload, $"{names.Of(run)}, {Count(run.Capacity)} entries: {Percent(run.Offload)}");
    }

    private static Axis Capacities(List<RunResult> runs) => Axis.Over("entries in each MDT", runs.Select(run => (double)run.Capacity));

    private static string[] Row(string name, Phase half) =>
        [name, Percent(half.Offload), Count(half.StoreReads), Count(half.BalancerKeys), Ratio(half.Speedup)];

    private static Markup Section(string heading, Markup body) => Of($"<section><h2>{heading}</h2>{body}</section>");
}
