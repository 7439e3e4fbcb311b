namespace Bwmms.Edge;

/// <summary>An edge's figures at one moment, for its metrics and REST routes. Make it on the edge's strand.</summary>
internal sealed class EdgeStatus(EdgeServer edge)
{
    public bool IsStopping { get; } = edge.Cache.Locks.IsClosed;

    public bool HasUpstream { get; } = edge.HasUpstream;

    /// <summary>The edges on its ring, itself included.</summary>
    public int Peers { get; } = edge.Peers.Ring.Addresses.Count;

    public long Requests { get; } = edge.Requests;

    public long WanRequests { get; } = edge.Cache.Counts.RequestsSent;

    public long WanLockMessages { get; } = edge.Cache.Counts.LockMessagesSent;

    public long FetchedBytes { get; } = edge.Tiers.Wan.FetchedBytes;

    public long SiteLockMessages { get; } = edge.Site.Table.Messages;

    public int LockedInodes { get; } = edge.Cache.Inodes.Locked;

    public long DirtyBytes { get; } = edge.Cache.WriteBack.Bytes;

    public long LogBytes { get; } = edge.Held.Log.Bytes;

    public bool IsLogFailing { get; } = edge.Held.Log.Trouble is not null;

    public int UnreportedLosses { get; } = edge.Held.Losses.Unreported.Count;

    public MemoryStatus Memory { get; } = MemoryStatus.Of(edge.Tiers.Memory, edge.Options);

    /// <summary>Null without a disk tier.</summary>
    public DiskStatus? Disk { get; } = edge.Tiers.Disk is { } disk ? DiskStatus.Of(disk, edge.Options) : null;
}

/// <summary>Its properties are fields of the JSON of <c>GET /storage</c>.</summary>
internal sealed record MemoryStatus(long CapacityBytes, long UsedBytes, int Files, long Hits, long Misses)
{
    internal static MemoryStatus Of(MemoryTier tier, EdgeOptions options) =>
        new(options.MemoryBytes, tier.UsedBytes, tier.Files, tier.Hits, tier.Misses);
}

/// <inheritdoc cref="MemoryStatus"/>
internal sealed record DiskStatus(long CapacityBytes, long UsedBytes, int Files, int Blobs, long Hits, long Misses, long Evictions, long Damaged)
{
    /// <summary>The capacity, or less if the disk has no room for that.</summary>
    public long LimitBytes { get; init; }

    public bool Full { get; init; }

    public bool Failing { get; init; }

    public long Errors { get; init; }

    public long Rebuilds { get; init; }

    internal static DiskStatus Of(DiskTier tier, EdgeOptions options) => new(
        options.DiskBytes, tier.Store.UsedBytes, tier.Store.Files, tier.Store.Blobs, tier.Hits, tier.Misses, tier.Store.Evictions,
        tier.Store.Damaged)
    {
        LimitBytes = tier.Store.Room.LimitBytes,
        Full = tier.Store.Room.IsFull,
        Failing = tier.Store.Health.IsFailing,
        Errors = tier.Store.Health.Errors + tier.Store.Index.Errors,
        Rebuilds = tier.Repair.Rebuilds,
    };
}

/// <summary>The answer to <c>GET /cluster</c>.</summary>
internal sealed record SiteView(string Self, IReadOnlyList<EdgeView> Edges)
{
    public static SiteView Of(EdgeServer edge) => new(edge.Address,
    [
        .. from peer in edge.Peers.Known.OrderBy(peer => peer.Address, StringComparer.Ordinal)
           let state = $"{peer.State}".ToLowerInvariant()
           select new EdgeView(peer.Address, state, peer.CapacityBytes, peer.UsedBytes, peer.Load, edge.Peers.Ring.ShareOf(peer.Address)),
    ]);
}

/// <summary><paramref name="Share"/> is the edge's part of the site's files, and <paramref name="Load"/> its requests a second.</summary>
internal sealed record EdgeView(string Address, string State, long CapacityBytes, long UsedBytes, long Load, double Share);
