using Bwmms.MdtCache;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

internal sealed record BalancerOptions
{
    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    /// <summary>A host, or a host and a port, where others find it. Null for the address that it listens on.</summary>
    public string? Advertise { get; init; }

    public PlacementPolicy Placement { get; init; } = PlacementPolicy.Affinity;

    /// <summary>Inode numbers in one grant. With 1, each key has its own; or <see cref="Ranges.AutoSize"/>.</summary>
    public int GrantSize { get; init; } = Ranges.AutoSize;

    /// <summary>Move active keys off a server that is overloaded. Ranges that size themselves do so without this.</summary>
    public bool Rebalance { get; init; }

    /// <summary>The part of its time that a server must be working for, to count as overloaded. Null is 0 for auto, and otherwise 70.</summary>
    public int? RebalanceAtPercent { get; init; }

    /// <summary>How long the next balancer waits for this one to show life.</summary>
    public TimeSpan Lease { get; init; } = LeaseRules.Default;
}
