using Bwmms.Protocol;

namespace Bwmms.Client;

internal sealed record CacheOptions(long Bytes, TimeSpan Timeout, TimeSpan FailoverTimeout)
{
    public const long UsualBytes = 256 << 20;

    /// <summary>For attributes and names.</summary>
    public long InodeBytes { get; init; } = Bytes / 4;

    /// <summary>For changes that have not been written back. A writer waits while it is used up.</summary>
    public long DirtyBytes { get; init; } = Bytes / 4;

    public long CleanBytes { get; init; } = Bytes / 2;

    public TimeSpan WriteBackEvery { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>A lock that has not been used for this long is given back.</summary>
    public TimeSpan IdleAfter { get; init; } = TimeSpan.FromMinutes(5);
}

/// <summary>Its properties are fields of <c>replay --json</c>.</summary>
/// <param name="Requests">What the cache was asked, and a client without one would have sent.</param>
/// <param name="Hits">Those that it answered at once.</param>
/// <param name="RequestsSent">What it sent.</param>
/// <param name="LockMessagesSent">Requests and releases, without the lease's renewals.</param>
internal sealed record CacheCounts(long Requests, long Hits, long RequestsSent, long LockMessagesSent)
{
    /// <summary>The part of the messages to the servers that the cache saved. It is below 0 if locks cost more than they gave.</summary>
    public double Saved => Requests == 0 ? 0 : 1 - ((double)(RequestsSent + LockMessagesSent) / Requests);

    public static CacheCounts operator +(CacheCounts a, CacheCounts b) =>
        new(a.Requests + b.Requests, a.Hits + b.Hits, a.RequestsSent + b.RequestsSent, a.LockMessagesSent + b.LockMessagesSent);
}

/// <summary>Caches that rest on a client's locks: the kernel's, or those of an edge's own clients. They keep the locks busy.</summary>
internal interface IDependents
{
    /// <summary>Ends once they rely on no more than <paramref name="keep"/>. It must not wait for a request that needs this inode.</summary>
    Task RevokeAsync(CachedFile inode, LockMode keep);

    /// <summary>As that, for a request that passes through this cache and needs the inode.</summary>
    Task RevokeConflictingAsync(CachedFile inode, Operation operation) => Task.CompletedTask;

    /// <summary>A change to the inode has passed through, and its sender has not been answered yet.</summary>
    Task AfterChangeAsync(CachedFile inode) => Task.CompletedTask;

    /// <summary>Changes to the inode could not be written back.</summary>
    void OnLoss(CachedFile inode)
    {
    }
}
