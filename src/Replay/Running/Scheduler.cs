namespace Bwmms.Replay;

/// <summary>Runs some operations one after another. Each has its index in the trace.</summary>
internal delegate Task InOrder(IEnumerable<(TraceOperation Operation, long Index)> operations);

/// <summary>
/// Runs a trace without loading all of it, so that memory does not grow with the trace. It runs the operations in order or, with a concurrency
/// above 1, one <see cref="JobWindow"/> after another.
/// </summary>
internal sealed class Scheduler(Trace trace, int concurrency, InOrder run) : IDisposable
{
    private const int WindowSize = 16_384;

    private readonly IEnumerator<TraceOperation> _operations = trace.Operations().GetEnumerator();
    private readonly NamespaceModel _model = new(trace.Seed, notesWalks: true);
    private long _next;

    /// <summary>Continues from where the last call stopped, and returns when every operation before index <paramref name="end"/> has ended.</summary>
    public async Task RunUntilAsync(long end)
    {
        while (_next < end)
        {
            await (concurrency == 1 ? run(Until(end)) : new JobWindow(Until(Math.Min(end, _next + WindowSize)), _model).RunAsync(concurrency, run));
        }
    }

    public void Dispose() => _operations.Dispose();

    private IEnumerable<(TraceOperation, long)> Until(long end)
    {
        while (_next < end && _operations.MoveNext())
        {
            yield return (_operations.Current, _next++);
        }
    }
}
