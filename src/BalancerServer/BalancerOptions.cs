using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

internal sealed record BalancerOptions
{
    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    /// <summary>A host, or a host and a port, where others find it. Null for the address that it listens on.</summary>
    public string? Advertise { get; init; }

    public PlacementPolicy Placement { get; init; } = PlacementPolicy.Affinity;

    /// <summary>Inode numbers in one grant. With 1, each key has its own.</summary>
    public int GrantSize { get; init; } = Ranges.DefaultSize;

    /// <summary>Move active keys off a server that is overloaded.</summary>
    public bool Rebalance { get; init; }

    /// <summary>The part of its time that a server must be working for, to count as overloaded.</summary>
    public int RebalanceAtPercent { get; init; } = 70;

    /// <summary>How long the next balancer waits for this one to show life.</summary>
    public TimeSpan Lease { get; init; } = LeaseRules.Default;
}
