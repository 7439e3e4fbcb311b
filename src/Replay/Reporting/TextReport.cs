using System.Globalization;
using Spectre.Console;
using static Bwmms.Replay.Figures;

namespace Bwmms.Replay;

/// <summary>A replay's result for a person at a terminal.</summary>
internal static class TextReport
{
    public const string SpeedupMeaning =
        "Speedup is operations for each message that the busiest server received. At one request an operation, N perfect servers have N.";

    private const int RunsPerTable = 4;
    private const int KindsShown = 12;

    private static readonly (string Name, Func<RunResult, string> Value)[] Rows =
    [
        ("servers", run => Count(run.Servers)),
        ("MDT capacity", run => Count(run.Capacity)),
        ("placement", run => run.Placement),
        ("eviction", run => run.Eviction),
        ("grant size", run => run.GrantSizeAuto ? "auto" : Count(run.GrantSize)),
        ("routing", run => run.Routing),
        ("offload", run => Share(run.Offload)),
        ("first-touch ceiling", run => run.FirstTouchCeiling is { } ceiling ? Share(ceiling) : "not seeded"),
        ("MDT hits", run => Count(run.Mdt.Hits)),
        ("MDT misses", run => Count(run.Mdt.Misses)),
        ("MDT evictions", run => Count(run.Mdt.Evictions)),
        ("balancer messages", run => Count(run.Balancer.Messages)),
        ("balancer keys", run => Count(run.Balancer.Keys)),
        ("balancer ranges", run => Count(run.Balancer.Ranges)),
        ("balancer splits", run => Count(run.Balancer.Splits)),
        ("balancer merges", run => Count(run.Balancer.Merges)),
        ("forwards", run => Count(run.Forwards)),
        ("migrations", run => Count(run.Migrations)),
        ("imbalance", run => Ratio(run.Imbalance)),
        ("server messages, most", run => Count(run.ServerMessages.Contains(null) ? null : run.ServerMessages.Max())),
        ("server messages, least", run => Count(run.ServerMessages.Contains(null) ? null : run.ServerMessages.Min())),
        ("speedup", run => Ratio(run.Speedup)),
        ("store reads", run => Count(run.StoreReads)),
        ("mismatches", run => Count(run.Mismatches)),
        ("operations a second", run => Count(run.OpsPerSecond)),
        ("latency p50, µs", run => Count(run.LatencyMicros.P50)),
        ("latency p99, µs", run => Count(run.LatencyMicros.P99)),
    ];

    public static void Write(IAnsiConsole console, TraceSummary trace, IReadOnlyList<RunResult> runs)
    {
        WriteLine(
            $"{Count(trace.Operations)} operations from {Count(trace.Lines)} lines of {trace.Format.Name}; {Count(runs[0].Seeded)} names seeded.");
        foreach (var group in runs.Chunk(RunsPerTable))
        {
            console.Write(Tabulate(group));
        }

        WriteLine("Offload is the share of operations that never waited for the balancer.");
        WriteLine("The ceiling is the share that touch no inode for the first time.");
        WriteLine(SpeedupMeaning);
        Remarks(trace, runs).ToList().ForEach(WriteLine);

        // Not through the console, which would wrap long paths.
        void WriteLine(string text) => console.Profile.Out.Writer.WriteLine(SafeText.Escape(text));
    }

    /// <summary>What a reader should know before trusting the figures.</summary>
    public static IEnumerable<string> Remarks(TraceSummary trace, IReadOnlyList<RunResult> runs) =>
    [
        .. trace.Ignored > 0 ? [Ignored(trace)] : Array.Empty<string>(),
        .. runs.MaxBy(run => run.Mismatches)!.MismatchExamples.Select(mismatch =>
            $"Mismatch at {mismatch.File}:{mismatch.Line}: {mismatch.Operation} {mismatch.Path} gave {mismatch.Replayed}, and the trace has {mismatch.Recorded}."),
        .. runs.Where(run => !run.CountersComplete).Take(1)
        .Select(_ => "A server or the balancer restarted during the run, so the MDT and balancer counts are partial."),
    ];

    public static string Ignored(TraceSummary trace)
    {
        var kinds = trace.IgnoredByKind.OrderByDescending(kind => kind.Value).ToList();
        string rest = kinds.Count > KindsShown
            ? $", and {kinds.Count - KindsShown} more kinds ({Count(kinds.Skip(KindsShown).Sum(kind => kind.Value))})"
            : "";
        return kinds.Count == 0
            ? ""
            : $"Ignored: {string.Join(", ", kinds.Take(KindsShown).Select(kind => $"{kind.Key} ({Count(kind.Value)})"))}{rest}.";
    }

    private static Table Tabulate(RunResult[] runs)
    {
        var table = new Table().Border(TableBorder.Rounded).HideHeaders().AddColumn("");
        table.AddColumns([.. runs.Select(_ => new TableColumn("").RightAligned())]);
        foreach (var (name, value) in Rows)
        {
            var style = name == "offload" ? new Style(decoration: Decoration.Bold) : Style.Plain;
            table.AddRow(runs.Select(value).Prepend(name).Select(cell => new Text(SafeText.Escape(cell), style)));
        }

        return table;
    }

    private static string Share(double value) => value.ToString("F3", CultureInfo.InvariantCulture);
}
