namespace Bwmms.MdtCache;

/// <summary>Settings of a <see cref="MetadataTable"/>.</summary>
public sealed record TableOptions
{
    internal const int DefaultCapacity = 65_536;
    internal const double DefaultHostedShare = 0.75;

    /// <summary>A server's, with its part of the hash table and of its range's set of keys.</summary>
    internal const int BytesPerEntry = 147;
    internal const int MaxExactCapacity = 65_536;

    /// <summary>The table's own server. Decisions that name it are hosted entries; all others are hints.</summary>
    public required uint LocalHost { get; init; }

    /// <summary>
    /// How many entries to keep. Entries in use are never evicted, so 0 keeps those and nothing else. Up to 65,536 the LRU
    /// order is exact. Above that a hit takes no lock and stays on its list, and gets a second chance when its turn comes.
    /// </summary>
    public int Capacity { get; init; } = DefaultCapacity;

    /// <summary>The part of a full table, from 0 to 1, that unused hosted entries may keep from unused hints.</summary>
    public double HostedShare { get; init; } = DefaultHostedShare;

    /// <summary>Measures how long entries have been idle.</summary>
    public TimeProvider Clock { get; init; } = TimeProvider.System;

    /// <summary>Evict the oldest entry of either list, as one shared LRU would. A replay compares this with the split.</summary>
    internal bool HasOneLru { get; init; }

    /// <summary>Sees every transition, in the middle of a call to the table.</summary>
    internal TransitionObserver? Observer { get; init; }
}

internal delegate void TransitionObserver(uint host, InodeKey key, EntryState from, Trigger trigger, EntryState to);
