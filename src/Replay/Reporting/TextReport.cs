using System.Globalization;
using Spectre.Console;

namespace Bwmms.Replay;

/// <summary>A replay's result for a person at a terminal.</summary>
internal static class TextReport
{
    private const int RunsPerTable = 4;

    private static readonly (string Name, Func<RunResult, string> Value)[] Rows =
    [
        ("servers", run => Count(run.Servers)),
        ("MDT capacity", run => Count(run.Capacity)),
        ("placement", run => run.Placement),
        ("offload", run => Share(run.Offload)),
        ("first-touch ceiling", run => run.FirstTouchCeiling is { } ceiling ? Share(ceiling) : "not seeded"),
        ("MDT hits", run => Count(run.Mdt.Hits)),
        ("MDT misses", run => Count(run.Mdt.Misses)),
        ("MDT evictions", run => Count(run.Mdt.Evictions)),
        ("balancer messages", run => Count(run.Balancer.Messages)),
        ("balancer keys", run => Count(run.Balancer.Keys)),
        ("forwards", run => Count(run.Forwards)),
        ("migrations", run => Count(run.Migrations)),
        ("imbalance", run => run.Imbalance.ToString("F2", CultureInfo.InvariantCulture)),
        ("mismatches", run => Count(run.Mismatches)),
        ("operations a second", run => Count(run.OpsPerSecond)),
        ("latency p50, µs", run => Count(run.LatencyMicros.P50)),
        ("latency p99, µs", run => Count(run.LatencyMicros.P99)),
    ];

    public static void Write(IAnsiConsole console, TraceSummary trace, IReadOnlyList<RunResult> runs)
    {
        WriteLine($"{Count(trace.Operations)} operations from {Count(trace.Lines)} lines of {trace.Format.Name}; {Count(runs[0].Seeded)} names seeded.");
        if (trace.Ignored > 0)
        {
            WriteLine("Ignored: " + string.Join(", ", trace.IgnoredByKind.OrderByDescending(kind => kind.Value).Select(kind => $"{kind.Key} ({Count(kind.Value)})")));
        }

        foreach (var group in runs.Chunk(RunsPerTable))
        {
            console.Write(Tabulate(group));
        }

        WriteLine("Offload is the share of operations that never waited for the balancer.");
        WriteLine("The ceiling is the share that touch no inode for the first time.");
        foreach (var mismatch in runs.MaxBy(run => run.Mismatches)!.MismatchExamples)
        {
            WriteLine($"Mismatch at line {mismatch.Line}: {mismatch.Operation} {mismatch.Path} gave {mismatch.Replayed}, and the trace has {mismatch.Recorded}.");
        }

        if (runs.Any(run => !run.CountersComplete))
        {
            WriteLine("A server or the balancer restarted during the run, so the MDT and balancer counts are partial.");
        }

        // Not through the console, which would wrap long paths.
        void WriteLine(string text) => console.Profile.Out.Writer.WriteLine(SafeText.Escape(text));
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

    private static string Count(double value) => value.ToString("N0", CultureInfo.InvariantCulture);

    private static string Share(double value) => value.ToString("F3", CultureInfo.InvariantCulture);
}
