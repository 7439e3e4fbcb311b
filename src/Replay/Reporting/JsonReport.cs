namespace Bwmms.Replay;

/// <summary>The shape of <c>replay --json</c>. Fields are only ever added.</summary>
internal static class JsonReport
{
    public static object Build(TraceSummary trace, IReadOnlyList<RunResult> runs, IReadOnlyList<RunResult> comparisons) => new
    {
        Schema = 1,
        Trace = new
        {
            Format = trace.Format.Name,
            trace.Lines,
            trace.Operations,
            trace.Ignored,
            trace.Malformed,
            trace.IgnoredByKind,
            trace.MalformedExamples,
            trace.Notes,
        },
        Runs = runs,
        Comparisons = comparisons,
    };
}
