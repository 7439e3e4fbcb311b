using Microsoft.Extensions.ObjectPool;

namespace Bwmms.MdtCache;

/// <summary>
/// Where entries live: the hash index, the three lists and the pool, and the choice of a victim. An entry changes state
/// only while it is referenced, so the list that it is on always follows from its state and its reference count.
/// </summary>
internal sealed class EntrySet(TableOptions options)
{
    private const int PoolSize = 256;

    private readonly DefaultObjectPool<Entry> _pool = new(new DefaultPooledObjectPolicy<Entry>(), PoolSize);

    public EntryIndex Index { get; } = new();

    public EntryList InUse { get; } = new();

    public EntryList UnusedHosted { get; } = new();

    public EntryList UnusedUnhosted { get; } = new();

    /// <summary>Adds an entry in <see cref="EntryState.NoEntry"/>, with one reference.</summary>
    public Entry Add(InodeKey key)
    {
        var entry = _pool.Get();
        entry.Key = key;
        entry.References = 1;
        Index.Add(entry);
        InUse.Append(entry);
        return entry;
    }

    public Entry Reference(Entry entry)
    {
        if (entry.References++ == 0)
        {
            UnusedListOf(entry).Remove(entry);
            InUse.Append(entry);
        }

        return entry;
    }

    /// <summary>The last reference leaves the entry on an unused list or, in <see cref="EntryState.NoEntry"/>, in the pool.</summary>
    public void Unreference(Entry entry)
    {
        if (--entry.References > 0)
        {
            return;
        }

        entry.Stamp++;
        InUse.Remove(entry);
        if (entry.State == EntryState.NoEntry)
        {
            Index.Remove(entry);
            _pool.Return(entry);
        }
        else
        {
            entry.LastUsedTimestamp = options.Clock.GetTimestamp();
            UnusedListOf(entry).Append(entry);
        }
    }

    /// <summary>
    /// While over capacity, the oldest entry of the unused list that is further over its share. If neither is over,
    /// the excess is entries in use, and the list that each of them joins will pay for it.
    /// </summary>
    public Entry? FindVictim()
    {
        if (Index.Count <= options.Capacity)
        {
            return null;
        }

        if (options.HasOneLru)
        {
            var (hosted, hint) = (UnusedHosted.Oldest, UnusedUnhosted.Oldest);
            return hosted?.LastUsedTimestamp < hint?.LastUsedTimestamp ? hosted : hint ?? hosted;
        }

        int hostedRoom = (int)(options.Capacity * options.HostedShare);
        int hostedExcess = UnusedHosted.Count - hostedRoom;
        int unhostedExcess = UnusedUnhosted.Count - (options.Capacity - hostedRoom);
        return Math.Max(hostedExcess, unhostedExcess) <= 0 ? null
            : hostedExcess > unhostedExcess ? UnusedHosted.Oldest
            : UnusedUnhosted.Oldest;
    }

    public Entry? FindIdle(TimeSpan idleFor)
    {
        return IfIdle(UnusedHosted.Oldest) ?? IfIdle(UnusedUnhosted.Oldest);

        Entry? IfIdle(Entry? entry) =>
            entry is not null && options.Clock.GetElapsedTime(entry.LastUsedTimestamp) >= idleFor ? entry : null;
    }

    private EntryList UnusedListOf(Entry entry) => entry.State == EntryState.Ldt ? UnusedHosted : UnusedUnhosted;
}
