namespace Bwmms.Verification;

internal enum ClusterEventKind
{
    // A server's lease and sessions, which concern every key.
    LeaseLapsed,
    LeaseRenewed,
    RowRemoved,
    ReportSent,
    ReportHeard,
    ServerHungUp,
    BalancerHungUp,

    // At the balancer.
    GrantSent,
    RecallSent,
    ReleaseHeard,
    StaleReleaseHeard,

    /// <summary>After a release, the balancer's table does not give the key to this server.</summary>
    NotInTable,

    // At the server.
    GrantTaken,
    RecallTaken,
    Evicted,
    HandedOver,
    Dropped,

    // What the server's entry is, after orders or when it has changed without one.
    IsNotHosted,
    IsHosted,
    IsHandingOver,
}

/// <summary><paramref name="Term"/> is that of the session's balancer, and <paramref name="Reported"/> has the keys of a report.</summary>
internal readonly record struct ClusterEvent(ClusterEventKind Kind, uint Term = 0, HashSet<InodeKey>? Reported = null);
