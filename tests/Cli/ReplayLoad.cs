using Bwmms.Storage;

namespace Bwmms.Tests;

/// <summary>
/// Work for faults to strike. A fault lasts for leases, and a fast machine can end any one trace meanwhile, so another replay follows.
/// <paramref name="tool"/> runs the command that it is given against the cluster.
/// </summary>
internal sealed class ReplayLoad(int rounds, Func<string[], Task<Outcome>> tool) : IDisposable
{
    private const int Names = 100;

    private readonly Scratch _scratch = new();
    private Task<Outcome>? _replay;

    /// <summary>How many names the finished replays have left in /kept.</summary>
    public int Kept { get; private set; }

    /// <summary>Returns in mid-replay, once that replay has made more names: so the cluster has recovered from the last fault.</summary>
    public async Task GoesOnAsync(IStore store)
    {
        while (true)
        {
            long wanted = Fsck.Check(store).Entries + Names;
            var replay = _replay ??= tool(["replay", _scratch.Write("trace", Traces.Churn(Kept, rounds)), "--concurrency", "8", "--json"]);
            await Eventually.HoldsAsync(() => replay.IsCompleted || Fsck.Check(store).Entries > wanted);
            if (!replay.IsCompleted)
            {
                return;
            }

            await FinishAsync();
        }
    }

    public async Task FinishAsync()
    {
        var run = (await _replay!).Run;
        Assert.Equal((7 * rounds, 0), (run.Number("operations"), run.Number("mismatches")));
        (_replay, Kept) = (null, Kept + rounds);
    }

    public void Dispose() => _scratch.Dispose();
}
