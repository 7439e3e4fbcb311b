using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

internal sealed record ServerOptions
{
    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    /// <summary>The host, or host and port, at which others reach this server. Null means the address that it listens on.</summary>
    public string? Advertise { get; init; }

    /// <summary>Entries in the MDT, which also bounds the inodes that are cached.</summary>
    public int Capacity { get; init; } = TableOptions.DefaultCapacity;

    public double HostedShare { get; init; } = TableOptions.DefaultHostedShare;

    /// <inheritdoc cref="TableOptions.HasOneLru"/>
    public bool HasOneLru { get; init; }

    /// <summary>Directory entries that are cached, over all hosted directories.</summary>
    public int CachedNames { get; init; } = 262_144;

    /// <summary>The most replicas of other servers' names that this server holds. With 0 it forwards each stretch of a path to its host.</summary>
    public int ReplicatedNames { get; init; } = 65_536;

    public TimeSpan Lease { get; init; } = LeaseRules.Default;

    /// <summary>An MDT entry that has been unused for this long is evicted, even if the table has room.</summary>
    public TimeSpan IdleAfter { get; init; } = TimeSpan.FromMinutes(10);

    /// <summary>Keys for new inodes are reserved this many at a time.</summary>
    public int KeysPerReservation { get; init; } = 1024;

    public TransitionObserver? Observer { get; init; }

    /// <summary>Observes each batch of questions and releases that an incarnation sends to the balancer.</summary>
    public Action<uint, Asks>? SentToBalancer { get; init; }
}

/// <summary>What an operator can change in a running server. It lasts from one incarnation to the next.</summary>
internal sealed class Steering(int capacity)
{
    public int Capacity { get; set; } = capacity;

    public bool IsDraining { get; set; }
}
