using System.Collections.Concurrent;
using Bwmms.MdtCache;
using Bwmms.Replay;
using Bwmms.Runtime;
using Bwmms.Verification;

namespace Bwmms.Cli;

/// <summary><c>replay --verify</c>: every transition of a <see cref="LocalCluster"/> against the net, and invariants 1 and 2.</summary>
internal sealed class LiveVerifier
{
    private const int MaxViolationsKept = 20;

    private readonly ConcurrentQueue<string> _violations = new();
    private readonly LifecycleMonitor _monitor;

    public LiveVerifier() => _monitor = new LifecycleMonitor(IsLive, Report);

    public TransitionObserver Observer => _monitor.Observe;

    /// <summary>Set before the first request.</summary>
    public LocalCluster Cluster { get; set; } = null!;

    /// <summary>
    /// Checks the cluster at rest. Call it after the last request. Releases travel in batches, so the cluster may take a moment to come
    /// to rest.
    /// </summary>
    public async Task<Verdict> FinishAsync()
    {
        var deadline = Cluster.Balancer.Node.In(LeaseRules.Default * 2);
        string? difference;
        while ((difference = await CompareAsync()) is not null && !deadline.HasPassed)
        {
            await Cluster.DelayAsync(LeaseRules.PollEvery(LeaseRules.Default));
        }

        if (difference is not null)
        {
            Report(difference);
        }

        return new Verdict(_monitor.Firings, [.. _violations]);
    }

    private Task<string?> CompareAsync() => Cluster.Balancer.Node.ReadAsync(() => _monitor.CompareWith(Cluster.Balancer));

    private bool IsLive(uint incarnation) => Cluster.Servers.Exists(server => server.HasLeaseAs(incarnation));

    private void Report(string violation)
    {
        if (_violations.Count < MaxViolationsKept)
        {
            _violations.Enqueue(violation);
        }
    }
}
