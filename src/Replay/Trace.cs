namespace Bwmms.Replay;

/// <summary>
/// A trace that has been read once, and is ready to be replayed any number of times. Its operations wait in a temporary
/// file, so memory follows the size of the namespace and not the length of the trace.
/// </summary>
internal sealed class Trace : IDisposable
{
    private readonly Spool _spool = new();

    private Trace()
    {
    }

    public TraceSummary Summary { get; private set; } = null!;

    /// <summary>What must exist before the first operation.</summary>
    public SeedNode Seed { get; private set; } = null!;

    public bool HasChanges { get; private set; }

    /// <summary>The share of operations that touch no inode for the first time: the most that one grant for each inode can offload.</summary>
    public double FirstTouchCeiling { get; private set; }

    public long InodesTouched { get; private set; }

    /// <exception cref="TraceException">The file cannot be read, or is not a trace.</exception>
    public static Trace Load(IReadOnlyList<string> paths, TraceSettings settings, CancellationToken cancellationToken = default)
    {
        var trace = new Trace();
        try
        {
            var planner = new SeedPlanner();
            trace.Summary = TraceReader.Read(paths, settings, operation =>
            {
                cancellationToken.ThrowIfCancellationRequested();
                trace._spool.Write(operation);
                trace.HasChanges |= operation.IsChange;
                planner.Add(operation);
            });
            trace.Seed = planner.Finish();
            var model = new NamespaceModel(trace.Seed, notesWalks: false);
            trace.FirstTouchCeiling = (double)trace.Operations().LongCount(operation => !model.Apply(operation)) / trace.Summary.Operations;
            trace.InodesTouched = model.InodesTouched;
            return trace;
        }
        catch
        {
            trace.Dispose();
            throw;
        }
    }

    /// <summary>One pass at a time.</summary>
    public IEnumerable<TraceOperation> Operations() => _spool.ReadAll();

    public void Dispose() => _spool.Dispose();
}
