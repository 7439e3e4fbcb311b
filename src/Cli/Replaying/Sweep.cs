using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>
/// The runs of one command, each made once. Those of the memory engine share the cores; the others take turns, since they are timed.
/// When the command is stopped, the runs that are under way end as partial ones and no other begins.
/// </summary>
internal sealed class Sweep(Func<RunSetup, ProgressListener, Task<RunResult>> run, long operations, ProgressLine progress, CancellationToken stop)
{
    // The memory engine runs several operations in the time that a report of progress takes.
    private const int OperationsPerReport = 256;

    private readonly OrderedDictionary<RunSetup, RunResult> _results = [];
    private (string Name, int Runs) _plan = ("", 0);
    private int _begun;
    private long _replayed;

    /// <summary>In the order in which they were wanted.</summary>
    public IReadOnlyDictionary<RunSetup, RunResult> Results => _results;

    /// <summary>Says about how many runs come next, so that the time left is that of them all.</summary>
    public void Expect(string name, int runs) => (_plan, _begun, _replayed) = ((name, runs), 0, 0);

    /// <summary>Returns a whole result for each setup, or null if it was stopped first.</summary>
    public async Task<List<RunResult>?> RunAsync(IEnumerable<RunSetup> setups)
    {
        List<RunSetup> wanted = [.. setups.Distinct()];
        var fresh = wanted.FindAll(setup => !_results.ContainsKey(setup));
        var results = new RunResult?[fresh.Count];
        _plan.Runs = Math.Max(_plan.Runs, _begun + fresh.Count);
        var sharing = new ParallelOptions { MaxDegreeOfParallelism = fresh.TrueForAll(setup => setup.IsInMemory) ? Environment.ProcessorCount : 1 };
        await Parallel.ForAsync(0, fresh.Count, sharing, async (i, _) => results[i] = await RunUnlessStoppedAsync(fresh[i]));
        foreach (var (setup, result) in fresh.Zip(results).Where(pair => pair.Second is not null))
        {
            _results.Add(setup, result!);
        }

        return wanted.TrueForAll(setup => _results.GetValueOrDefault(setup) is { Partial: false })
            ? wanted.ConvertAll(setup => _results[setup])
            : null;
    }

    private async Task<RunResult?> RunUnlessStoppedAsync(RunSetup setup)
    {
        try
        {
            stop.ThrowIfCancellationRequested();
            Interlocked.Increment(ref _begun);
            return await run(setup, _plan.Runs == 1 && !setup.IsInMemory ? progress.Report : NewListener());
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            return null;
        }
    }

    private ProgressListener NewListener() => (stage, done, total) =>
    {
        if (done % OperationsPerReport != 0 && done != total)
        {
            return;
        }

        if (_plan.Runs == 1 || (stage == Stage.Seeding && _replayed == 0))
        {
            progress.Report(stage, done, total);
        }
        else if (stage == Stage.Replaying)
        {
            long replayed = Interlocked.Add(ref _replayed, ((done - 1) % OperationsPerReport) + 1);
            progress.Report(_plan.Name, replayed, _plan.Runs * operations, $"{_plan.Name}: run {_begun} of {_plan.Runs}");
        }
    };
}
