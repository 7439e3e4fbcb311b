namespace Bwmms.MdtCache;

/// <summary>The authority whose decisions a <see cref="MetadataTable"/> caches. It is never called under a lock.</summary>
public interface IHostResolver
{
    /// <summary>Decides who hosts a key. Concurrent misses on one key make one call, and share its result or exception.</summary>
    ValueTask<HostDecision> ResolveAsync(InodeKey key);

    /// <summary>
    /// Takes back a key that the table hosted. The key may have been resolved again by the time this call is made,
    /// so a release whose <paramref name="grant"/> is not the latest must be ignored. It must not throw.
    /// </summary>
    void Release(InodeKey key, ulong grant);
}

/// <summary>Who hosts a key.</summary>
/// <param name="Host">The hosting server.</param>
/// <param name="Grant">Numbers the decision when the host is the table's own server; it comes back on release.</param>
public readonly record struct HostDecision(uint Host, ulong Grant = 0);
