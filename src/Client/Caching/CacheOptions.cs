using Bwmms.Protocol;

namespace Bwmms.Client;

internal sealed record CacheOptions(long Bytes, TimeSpan Timeout, TimeSpan FailoverTimeout)
{
    public const long UsualBytes = 256 << 20;

    /// <summary>The memory for attributes and names.</summary>
    public long InodeBytes { get; init; } = Bytes / 4;

    /// <summary>The memory for writes that have not been written back. A writer waits while it is full.</summary>
    public long DirtyBytes { get; init; } = Bytes / 4;

    public long CleanBytes { get; init; } = Bytes / 2;

    public TimeSpan WriteBackEvery { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>A lock that has not been used for this long is released.</summary>
    public TimeSpan IdleAfter { get; init; } = TimeSpan.FromMinutes(5);
}

/// <summary>A cache's counters. The properties are fields of <c>replay --json</c>.</summary>
/// <param name="Requests">The operations that the cache was given, all of which a client without a cache would have sent.</param>
/// <param name="Hits">The operations that the cache answered at once.</param>
/// <param name="RequestsSent">The operations that the cache sent upstream.</param>
/// <param name="LockMessagesSent">Lock requests and releases, not counting lease renewals.</param>
internal sealed record CacheCounts(long Requests, long Hits, long RequestsSent, long LockMessagesSent)
{
    /// <summary>The fraction of messages to the servers that the cache saved. It is negative if locks cost more messages than they saved.</summary>
    public double Saved => Requests == 0 ? 0 : 1 - ((double)(RequestsSent + LockMessagesSent) / Requests);

    public static CacheCounts operator +(CacheCounts a, CacheCounts b) =>
        new(a.Requests + b.Requests, a.Hits + b.Hits, a.RequestsSent + b.RequestsSent, a.LockMessagesSent + b.LockMessagesSent);
}

/// <summary>
/// Caches that depend on this client's locks: the kernel's under a mount, or those of an edge's own clients. The client releases a lock only
/// after they have stopped using it.
/// </summary>
internal interface IDependents
{
    /// <summary>
    /// Completes when the dependents rely on no more than <paramref name="keep"/>. It must not wait for an operation that needs this inode.
    /// </summary>
    Task RevokeAsync(CachedFile inode, LockMode keep);

    /// <summary>Revokes what conflicts with an operation that is passing through this cache and needs the inode.</summary>
    Task RevokeConflictingAsync(CachedFile inode, Operation operation) => Task.CompletedTask;

    /// <summary>Called when a change to the inode has ended upstream, before the change's sender gets the answer.</summary>
    Task AfterChangeAsync(CachedFile inode) => Task.CompletedTask;

    /// <summary>Called when held writes to the inode have been lost.</summary>
    void OnLoss(CachedFile inode)
    {
    }
}
