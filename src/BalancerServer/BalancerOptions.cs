using Bwmms.MdtCache;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

internal sealed record BalancerOptions
{
    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    /// <summary>The host name, with or without a port, at which servers reach this balancer. Null for the address that it listens on.</summary>
    public string? Advertise { get; init; }

    public PlacementPolicy Placement { get; init; } = PlacementPolicy.Affinity;

    /// <summary>
    /// Inode numbers in one range. With 1 there are no ranges, and with <see cref="Ranges.AutoSize"/> the balancer chooses each size.
    /// </summary>
    public int GrantSize { get; init; } = Ranges.AutoSize;

    /// <summary>Whether to move active keys off an overloaded server. Ranges that size themselves are moved even without this.</summary>
    public bool Rebalance { get; init; }

    /// <summary>
    /// A server counts as overloaded only if it is busy for at least this percentage of its time. Null means 0 while ranges size
    /// themselves, and otherwise 70.
    /// </summary>
    public int? RebalanceAtPercent { get; init; }

    /// <summary>How long a standby waits for this balancer to renew its term before it takes over.</summary>
    public TimeSpan Lease { get; init; } = LeaseRules.Default;
}
