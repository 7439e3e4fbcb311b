namespace Bwmms.Replay;

/// <summary>The shape of <c>replay --json</c>. Fields are only ever added.</summary>
internal static class JsonReport
{
    public static object Build(ReplayResults results) => new
    {
        Schema = 1,
        Partial = results.IsPartial,
        Trace = Build(results.Trace),
        results.Listing,
        results.Advice,
        results.Runs,
        results.Comparisons,
    };

    private static object Build(TraceSummary trace) => new
    {
        Format = trace.Format.Name,
        trace.Lines,
        trace.Operations,
        trace.Ignored,
        trace.Malformed,
        trace.IgnoredByKind,
        trace.MalformedExamples,
        trace.Notes,
        PeakOperationsPerSecond = trace.PeakRate.Value,
    };
}
