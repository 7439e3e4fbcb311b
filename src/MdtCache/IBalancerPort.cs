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

internal enum Giving : byte
{
    /// <summary>It may wait for a batch.</summary>
    Evicted,

    /// <summary>Someone waits for it.</summary>
    Recalled,

    /// <summary>Not given back at all: the key stays here while its range, which follows, goes.</summary>
    Kept,
}

/// <summary>
/// The table's one-way side of the balancer protocol. Answers come back through <see cref="MetadataTable.Accept"/> and
/// <see cref="MetadataTable.Recall"/>, which lets a server apply them in the order that the balancer sent them.
/// </summary>
internal interface IBalancerPort
{
    void Ask(InodeKey key, Intent intent, InodeKey near);

    void Release(InodeKey key, ulong grant, Giving giving);
}
