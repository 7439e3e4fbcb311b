using Bwmms.BalancerServer;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>One point of a sweep.</summary>
internal sealed record RunSetup(int Servers, PlacementPolicy Placement, int GrantSize, string Routing, string Eviction, int Capacity)
{
    public bool HasOneLru => Eviction == RunResult.OneLru;
}
