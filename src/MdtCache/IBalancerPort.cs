namespace Bwmms.MdtCache;

/// <summary>What to do with a key that is asked about. The values travel on the wire.</summary>
internal enum Intent : byte
{
    /// <summary>Name its host; if it has none, the placement policy picks one.</summary>
    Place = 0,

    /// <summary>Name its host; if it has none, the asker becomes the host.</summary>
    Adopt = 1,

    /// <summary>The asker becomes the host, through a recall if need be.</summary>
    Take = 2,
}

/// <summary>
/// The table's one-way side of the balancer protocol. Answers come back through <see cref="MetadataTable.Accept"/> and
/// <see cref="MetadataTable.Recall"/>, which lets a server apply them in the order that the balancer sent them.
/// </summary>
internal interface IBalancerPort
{
    void Ask(InodeKey key, Intent intent, InodeKey near);

    /// <param name="key">The key that is given back.</param>
    /// <param name="grant">The grant that ends.</param>
    /// <param name="recalled">Someone waits for this release, so it should not wait for a batch.</param>
    void Release(InodeKey key, ulong grant, bool recalled);
}
