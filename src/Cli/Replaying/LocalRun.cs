using Bwmms.BalancerServer;
using Bwmms.MetadataServer;
using Bwmms.Replay;
using Bwmms.Storage;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

/// <summary>
/// A replay on a cluster that is started for it. Both engines run the same servers, wired here in the same way. They differ only in the
/// store, and in where the nodes get their threads, network and clock.
/// </summary>
internal sealed record LocalRun(StoreOpener Stores, Trace Trace, RunSettings Settings, double HostedShare, BalancerOptions Balancer, bool Verify)
{
    /// <summary>For the cluster engine. Null for a temporary one.</summary>
    public string? StoreUrl { get; init; }

    /// <summary>Decides the layout, and every random choice under the memory engine.</summary>
    public int RandomSeed { get; init; }

    public Task<RunResult> RunAsync(RunSetup setup, ProgressListener progress, CancellationToken stop) => setup.IsInMemory
        ? Task.Factory.StartNew(() => RunInMemory(setup, progress, stop), stop, TaskCreationOptions.LongRunning, TaskScheduler.Default)
        : RunOnSocketsAsync(setup, progress, stop);

    private RunResult RunInMemory(RunSetup setup, ProgressListener progress, CancellationToken stop)
    {
        // The store's clock only decides when a client's receipts expire. A replay has few clients, so the clock can stand still.
        using var store = new MemoryStore(now: () => TimeSpan.Zero);
        var loop = new EventLoop(RandomSeed);
        return loop.Run(() => RunAsync(setup, store, loop, progress, stop));
    }

    private async Task<RunResult> RunOnSocketsAsync(RunSetup setup, ProgressListener progress, CancellationToken stop)
    {
        var scratch = StoreUrl is null ? Directory.CreateTempSubdirectory("bwmms-replay-") : null;
        try
        {
            using var store = Stores.OpenOrCreate(StoreUrl ?? Storage.StoreUrl.ForSqlite(Path.Join(scratch!.FullName, "store.db")));
            return await RunAsync(setup, store, loop: null, progress, stop);
        }
        finally
        {
            scratch?.Delete(recursive: true);
        }
    }

    private async Task<RunResult> RunAsync(RunSetup setup, IOpenStore store, EventLoop? loop, ProgressListener progress, CancellationToken stop)
    {
        if (setup.Namespace is { } shape && !store.TryImport(new NamespaceImage(Trace.Tree, shape, RandomSeed)))
        {
            throw new UsageException("--store has been used before, and only a new store can be given a namespace");
        }

        var (verifier, ledger) = (Verify ? new LiveVerifier() : null, Settings.KeepsDetail ? new TrafficLedger() : null);
        using var logs = LogFlags.Open(LogLevel.Error);
        var options = ServerOptionsFor(setup, verifier, ledger);
        await using var cluster = await LocalCluster.StartAsync(
            store, setup.Servers, options, BalancerOptionsFor(setup), logs, stop, loop is null ? null : loop.NewNode);
        verifier?.Cluster = cluster;
        var settings = Settings.WithRouting(setup.Routing) with { Ledger = ledger, Loop = loop };
        settings = setup.Namespace is null ? settings : settings with { Seed = true, Padding = 0, IsStoreFilled = true };
        var run = Replayer.RunAsync(Trace, cluster.Addresses, settings, progress, stop);

        // An event loop watches its own nodes.
        await (loop is null ? Supervision.GuardAsync(run, cluster.Nodes) : run);
        return await run with
        {
            Eviction = setup.Eviction,
            NamespaceSize = setup.Namespace?.Size,
            Layout = setup.Namespace is null ? null : Layouts.NameOf(setup.Namespace.Layout),
            Verification = verifier is null ? null : await verifier.FinishAsync(),
        };
    }

    private ServerOptions ServerOptionsFor(RunSetup setup, LiveVerifier? verifier, TrafficLedger? ledger) => new()
    {
        Capacity = setup.Capacity,
        HostedShare = HostedShare,
        HasOneLru = setup.HasOneLru,
        ReplicatedNames = setup.Routing == RunResult.DirectRouting ? new ServerOptions().ReplicatedNames : 0,
        Observer = verifier?.Observer + (ledger is null ? null : new MdtCache.TransitionObserver(ledger.OnTransition)),
        SentToBalancer = ledger is null ? null : ledger.OnSent,
    };

    /// <summary>The memory engine cannot measure how busy a server is, so it sets the threshold for rebalancing to 0.</summary>
    private BalancerOptions BalancerOptionsFor(RunSetup setup) => Balancer with
    {
        Placement = setup.Placement,
        GrantSize = setup.GrantSize,
        RebalanceAtPercent = setup.IsInMemory ? 0 : Balancer.RebalanceAtPercent,
    };
}
