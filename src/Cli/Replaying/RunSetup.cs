using Bwmms.BalancerServer;
using Bwmms.MdtCache;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>One point of a sweep.</summary>
internal sealed record RunSetup(int Servers, PlacementPolicy Placement, int GrantSize, string Routing, string Eviction, int Capacity)
{
    public string Engine { get; init; } = RunResult.ClusterEngine;

    /// <summary>Null for one that has only what the replay seeds.</summary>
    public NamespaceShape? Namespace { get; init; }

    public bool HasOneLru => Eviction == RunResult.OneLru;

    public bool IsInMemory => Engine == RunResult.MemoryEngine;

    /// <summary>What a running cluster has turned out to be.</summary>
    public static RunSetup Of(RunResult run) => new(
        Math.Clamp(run.Servers, 1, Flags.MaxServers),
        Enum.GetValues<PlacementPolicy>().FirstOrDefault(policy => policy.Name() == run.Placement),
        run.GrantSizeAuto ? Ranges.AutoSize : (int)run.GrantSize,
        run.Routing,
        run.Eviction,
        run.Capacity);
}
