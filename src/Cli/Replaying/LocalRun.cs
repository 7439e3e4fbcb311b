using Bwmms.BalancerServer;
using Bwmms.MetadataServer;
using Bwmms.Replay;
using Bwmms.Storage;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

/// <summary>A replay on a cluster that is started for it, and on a temporary store unless <paramref name="StoreUrl"/> names one.</summary>
internal sealed record LocalRun(
    StoreOpener Stores, Trace Trace, RunSettings Settings, string? StoreUrl, double HostedShare, BalancerOptions Balancer, bool Verify)
{
    public async Task<RunResult> RunAsync(RunSetup setup, ProgressListener progress, CancellationToken stop)
    {
        var scratch = StoreUrl is null ? Directory.CreateTempSubdirectory("bwmms-replay-") : null;
        try
        {
            using var store = Stores.OpenOrCreate(StoreUrl ?? Storage.StoreUrl.ForSqlite(Path.Join(scratch!.FullName, "store.db")));
            return await RunAsync(setup, store, progress, stop) with { Eviction = setup.Eviction };
        }
        finally
        {
            scratch?.Delete(recursive: true);
        }
    }

    private async Task<RunResult> RunAsync(RunSetup setup, IStore store, ProgressListener progress, CancellationToken stop)
    {
        var (verifier, ledger) = (Verify ? new LiveVerifier() : null, Settings.KeepsDetail ? new TrafficLedger() : null);
        var options = new ServerOptions
        {
            Capacity = setup.Capacity,
            HostedShare = HostedShare,
            HasOneLru = setup.HasOneLru,
            ReplicatedNames = setup.Routing == RunResult.DirectRouting ? new ServerOptions().ReplicatedNames : 0,
            Observer = verifier?.Observer + (ledger is null ? null : new MdtCache.TransitionObserver(ledger.OnTransition)),
            SentToBalancer = ledger is null ? null : ledger.OnSent,
        };
        var balancer = Balancer with { Placement = setup.Placement, GrantSize = setup.GrantSize };
        using var logs = LogFlags.Open(LogLevel.Error);
        await using var cluster = await LocalCluster.StartAsync(store, setup.Servers, options, balancer, logs, stop);
        verifier?.Cluster = cluster;
        var run = Replayer.RunAsync(Trace, cluster.Addresses, Settings.WithRouting(setup.Routing) with { Ledger = ledger }, progress, stop);
        await Supervision.GuardAsync(run, cluster.Nodes);
        return await run with { Verification = verifier is null ? null : await verifier.FinishAsync(stop) };
    }
}
