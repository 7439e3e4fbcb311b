namespace Bwmms.MdtCache;

/// <summary>Settings of a <see cref="MetadataTable"/>.</summary>
public sealed record TableOptions
{
    internal const int DefaultCapacity = 65_536;
    internal const double DefaultHostedShare = 0.75;

    /// <summary>The memory that an entry takes in a server, including its share of the hash table and of its range's set of keys.</summary>
    internal const int BytesPerEntry = 147;
    internal const int MaxExactCapacity = 65_536;

    /// <summary>The table's own server. Decisions that name it are hosted entries; all others are hints.</summary>
    public required uint LocalHost { get; init; }

    /// <summary>
    /// How many entries to keep. Entries in use are never evicted, so 0 keeps only those. Up to a capacity of 65,536 the LRU order is
    /// exact. Above that, a hit takes no lock and does not move its entry, which instead gets a second chance at eviction.
    /// </summary>
    public int Capacity { get; init; } = DefaultCapacity;

    /// <summary>
    /// The fraction of a full table, from 0 to 1, that is reserved for unused hosted entries. The rest is for unused hints, and either
    /// kind may use room that the other leaves.
    /// </summary>
    public double HostedShare { get; init; } = DefaultHostedShare;

    /// <summary>Measures how long entries have been idle.</summary>
    public TimeProvider Clock { get; init; } = TimeProvider.System;

    /// <summary>Evict the oldest entry of either list, as one shared LRU would. A replay compares this with the split.</summary>
    internal bool HasOneLru { get; init; }

    /// <summary>Called with every state transition, in the middle of a call to the table.</summary>
    internal TransitionObserver? Observer { get; init; }
}

internal delegate void TransitionObserver(uint host, InodeKey key, EntryState from, Trigger trigger, EntryState to);
