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

    public Durability Durability { get; init; }

    /// <summary>The memory for the change log. It is small, because a revoke may have to wait until a slow link has carried all of it.</summary>
    public long LogBytes => Math.Min(DirtyBytes, 16 << 20);

    /// <summary>How long a change stays in the log before its write-back starts, if nothing asks for that sooner.</summary>
    public TimeSpan LogFor { get; init; } = TimeSpan.FromSeconds(1);

    /// <summary>A lock that has not been used for this long is released.</summary>
    public TimeSpan IdleAfter { get; init; } = TimeSpan.FromMinutes(5);

    /// <summary>Calls wait for the servers without a timeout, as on a hard NFS mount.</summary>
    public bool IsHard { get; init; }

    /// <summary>Whether to keep <see cref="KnownPaths"/>, for a cache that logs its losses.</summary>
    public bool KnowsPaths { get; init; }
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
