using System.Globalization;
using Spectre.Console;
using static Bwmms.Replay.Figures;

namespace Bwmms.Replay;

/// <summary>A replay's result for a person at a terminal.</summary>
internal static class TextReport
{
    public const string SpeedupMeaning =
        "Speedup is operations for each message that the busiest server received. At one request an operation, N perfect servers have N.";

    public const string Partial = "These results are partial: the replay was interrupted before all its runs had ended.";

    private const int RunsPerTable = 4;
    private const int KindsShown = 12;

    // A row is left out where no run has a value for it.
    private static readonly (string Name, Func<RunResult, string?> Value)[] Rows =
    [
        ("engine", run => run.Engine),
        ("partial: stopped after", run => run.Partial ? Count(run.Operations, "operation") : null),
        ("namespace size", run => run.NamespaceSize is null ? null : Count(run.NamespaceSize)),
        ("layout", run => run.Layout),
        ("servers", run => Count(run.Servers)),
        ("MDT capacity", run => Count(run.Capacity)),
        ("placement", run => run.Placement),
        ("eviction", run => run.Eviction),
        ("grant size", run => run.GrantSizeAuto ? "auto" : Count(run.GrantSize)),
        ("routing", run => run.Routing),
        ("offload", run => Share(run.Offload)),
        ("  in doubt: failed", run => run.HasManyFailures ? Percent(run.FailedShare) : null),
        ("  cold, first half", run => run.Cold is null ? null : Share(run.Cold.Offload)),
        ("  warm, second half", run => run.Warm is null ? null : Share(run.Warm.Offload)),
        ("first-touch ceiling", run => run.FirstTouchCeiling is { } ceiling ? Share(ceiling) : run.Partial ? null : "not seeded"),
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
        ("  cold, first half", run => run.Cold is null ? null : Count(run.Cold.StoreReads)),
        ("  warm, second half", run => run.Warm is null ? null : Count(run.Warm.StoreReads)),
        ("mismatches", run => Count(run.Mismatches)),
        ("failed", run => Count(run.Failed)),
        ("operations a second", run => run.LatencyMeasured ? Count(run.OpsPerSecond) : null),
        ("latency p50, µs", run => run.LatencyMeasured ? Count(run.LatencyMicros.P50) : null),
        ("latency p99, µs", run => run.LatencyMeasured ? Count(run.LatencyMicros.P99) : null),
    ];

    public static void Write(IAnsiConsole console, ReplayResults results)
    {
        var (trace, listing, runs) = results;
        WriteLine(
            $"{Count(trace.Operations, "operation")} from {Count(trace.Lines, "line")} of {trace.Format.Name}; "
            + $"{Count(runs[0].Seeded, "name")} seeded.");
        if (listing is not null)
        {
            WriteLine(Describe(listing));
        }

        foreach (var group in runs.Chunk(RunsPerTable))
        {
            console.Write(Tabulate(group));
        }

        FailureWarning(results.MostFailed).ToList().ForEach(WriteLine);
        WriteLine("Offload is the share of operations that never waited for the balancer.");
        WriteLine("The ceiling is the share that touch no inode for the first time.");
        WriteLine(SpeedupMeaning);
        Remarks(results).ToList().ForEach(WriteLine);

        // Not through the console, which would wrap long paths.
        void WriteLine(string text) => console.Profile.Out.Writer.WriteLine(SafeText.Escape(text));
    }

    /// <summary>What a reader should know before trusting the figures.</summary>
    public static IEnumerable<string> Remarks(ReplayResults results) =>
    [
        .. results.IsPartial ? [Partial] : Array.Empty<string>(),
        .. results.Runs[0].LatencyMeasured ? Array.Empty<string>() : ["The memory engine measures no latency or rate; --engine cluster does."],
        .. results.Trace.Ignored > 0 ? [Ignored(results.Trace)] : Array.Empty<string>(),
        .. results.Runs.MaxBy(run => run.Mismatches)!.MismatchExamples.Select(mismatch =>
            $"Mismatch at {mismatch.File}:{mismatch.Line}: {mismatch.Operation} {mismatch.Path} gave {mismatch.Replayed}, "
            + $"and the trace has {mismatch.Recorded}."),
        .. Failed(results.MostFailed),
        .. results.Runs.Where(run => !run.CountersComplete).Take(1)
        .Select(_ => "A server or the balancer restarted during the run, so the MDT and balancer counts are partial."),
    ];

    /// <summary>One sentence to stand beside the offload, or none.</summary>
    public static IEnumerable<string> FailureWarning(RunResult run) => !run.HasManyFailures ? [] :
    [
        $"The offload is in doubt: {Percent(run.FailedShare)} of the operations failed, and the trace has no result to compare with. "
            + "If they succeeded when it was recorded, they touched more inodes than this replay did.",
    ];

    public static string Describe(ListingSummary listing) =>
        $"The listing from {listing.Format} has {Count(listing.Names, "name")}, {Count(listing.Found)} of which the trace needs, and "
        + (listing.HasInodeNumbers ? "their inode numbers." : "no inode numbers, so its order stands for them.");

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

    private static IEnumerable<string> Failed(RunResult run) => run.Failed == 0 ? [] :
    [
        $"Failed: {string.Join(", ", run.FailedByKind.Select(kind => $"{kind.Operation} {kind.Errno} ({Count(kind.Count)})"))}.",
        .. run.FailedExamples.Select(failure => $"Failed at {failure.File}:{failure.Line}: {failure.Operation} {failure.Path} gave {failure.Errno}."),
    ];

    private static Table Tabulate(RunResult[] runs)
    {
        var table = new Table().Border(TableBorder.Rounded).HideHeaders().AddColumn("");
        table.AddColumns([.. runs.Select(_ => new TableColumn("").RightAligned())]);
        foreach (var (name, value) in Rows.Where(row => runs.Any(run => row.Value(run) is not null)))
        {
            var style = name == "offload" ? new Style(decoration: Decoration.Bold) : Style.Plain;
            table.AddRow(runs.Select(value).Prepend(name).Select(cell => new Text(SafeText.Escape(cell ?? ""), style)));
        }

        return table;
    }

    private static string Share(double value) => value.ToString("F3", CultureInfo.InvariantCulture);
}
