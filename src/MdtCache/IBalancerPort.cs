namespace Bwmms.MdtCache;

/// <summary>What a server wants the balancer to do with a key that it asks about. The values travel on the wire.</summary>
internal enum Intent : byte
{
    /// <summary>Name its host; if it has none, the placement policy picks one.</summary>
    Place = 0,

    /// <summary>Name its host; if it has none, the asker becomes the host.</summary>
    Adopt = 1,

    /// <summary>The asker becomes the host, through a recall if need be.</summary>
    Take = 2,
}

internal enum Giving : byte
{
    /// <summary>The key was evicted. No server is known to wait for it, so the release may wait for a batch.</summary>
    Evicted,

    /// <summary>Another server waits for the key, so the release is sent at once.</summary>
    Recalled,

    /// <summary>Not a release: the key stays here under a grant of its own, and the release of its range follows.</summary>
    Kept,
}

/// <summary>
/// How a table sends to the balancer. The calls are one-way: answers come back through <see cref="MetadataTable.Accept"/> and
/// <see cref="MetadataTable.Recall"/>, so a server can apply them in the order in which the balancer sent them.
/// </summary>
internal interface IBalancerPort
{
    void Ask(InodeKey key, Intent intent, InodeKey near);

    void Release(InodeKey key, ulong grant, Giving giving);
}
