using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

internal sealed record BalancerOptions
{
    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    public PlacementPolicy Placement { get; init; } = PlacementPolicy.Affinity;

    /// <summary>How long the next balancer waits for this one to show life.</summary>
    public TimeSpan Lease { get; init; } = LeaseRules.Default;
}
