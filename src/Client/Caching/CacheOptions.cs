using Bwmms.Protocol;

namespace Bwmms.Client;

internal sealed record CacheOptions(long Bytes, TimeSpan Timeout, TimeSpan Patience)
{
    /// <summary>For attributes and names.</summary>
    public long InodeBytes { get; init; } = Bytes / 4;

    /// <summary>For changes that have not been written back. A writer waits while it is used up.</summary>
    public long DirtyBytes { get; init; } = Bytes / 4;

    public long CleanBytes { get; init; } = Bytes / 2;

    public TimeSpan WriteBackEvery { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>A lock that has not been used for this long is given back.</summary>
    public TimeSpan IdleAfter { get; init; } = TimeSpan.FromMinutes(5);
}

/// <summary>Caches that rest on a client's locks: the kernel's, or those of an edge's own clients. They keep the locks busy.</summary>
internal interface IDependents
{
    /// <summary>Ends once they rely on no more than <paramref name="keep"/>. It must not wait for a request that needs this inode.</summary>
    Task RevokeAsync(CachedFile inode, LockMode keep);
}
