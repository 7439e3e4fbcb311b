namespace Bwmms.MdtCache;

/// <summary>A table's counters, and the lengths of its three lists.</summary>
public readonly record struct TableStatistics
{
    /// <summary>Hits and misses together.</summary>
    public long Lookups => Hits + Misses;

    /// <summary>Lookups that found a hosted entry or a hint.</summary>
    public long Hits { get; init; }

    /// <summary>Lookups that found neither.</summary>
    public long Misses { get; init; }

    /// <summary>Entries that left for lack of room or for being idle.</summary>
    public long Evictions { get; init; }

    /// <summary>Entries that a caller holds or waits for. Lock-free hits are not counted: see <see cref="TableOptions.Capacity"/>.</summary>
    public int InUse { get; init; }

    /// <summary>Unused entries that are hosted here.</summary>
    public int UnusedHosted { get; init; }

    /// <summary>Unused hints.</summary>
    public int UnusedUnhosted { get; init; }
}
