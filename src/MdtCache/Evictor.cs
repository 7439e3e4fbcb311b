namespace Bwmms.MdtCache;

/// <summary>The part of a <see cref="TableCore"/> that chooses which unused entries to evict.</summary>
internal sealed class Evictor(TableCore core, TableOptions options)
{
    // One call to the table adds at most two entries, a key and its range. The third eviction works off the excess that a burst of
    // entries in use has left.
    private const int EvictionsPerStep = 3;

    // Limits the second chances in one call, which bounds its time when nearly every entry has been hit.
    private const int MaxSecondChances = 16;

    public long Evictions { get; private set; }

    public int Capacity { get; set; } = options.Capacity;

    public bool HasRoom => Entries.Index.Count < Capacity;

    private EntrySet Entries => core.Entries;

    public void Trim()
    {
        for (int evicted = 0, tries = 0; evicted < EvictionsPerStep && tries < 2 * MaxSecondChances && FindVictim() is { } victim; tries++)
        {
            evicted += TryEvict(victim, spareIfUsed: tries < MaxSecondChances) ? 1 : 0;
        }
    }

    /// <summary>Evicts up to <paramref name="limit"/> entries after the capacity has been lowered, and returns how many.</summary>
    public int Shrink(int limit)
    {
        int evicted = 0;
        while (evicted < limit && FindVictim() is { } victim && TryEvict(victim, spareIfUsed: false))
        {
            evicted++;
        }

        return evicted;
    }

    public int EvictIdle(TimeSpan idleFor, int limit)
    {
        int evicted = 0;
        for (int tries = Math.Min(limit, Entries.Index.Count);
            tries > 0 && (IfIdle(Entries.UnusedHosted) ?? IfIdle(Entries.UnusedUnhosted)) is { } idle; tries--)
        {
            evicted += TryEvict(idle, spareIfUsed: idleFor > TimeSpan.Zero) ? 1 : 0;
        }

        return evicted;

        Entry? IfIdle(EntryList list) =>
            list.Oldest is { } oldest && options.Clock.GetElapsedTime(oldest.LastUsedTimestamp) >= idleFor ? oldest : null;
    }

    /// <summary>
    /// The oldest entry of the unused list that exceeds its share by more. Null if the table is within capacity, or if neither list
    /// exceeds its share. In that case the excess is entries in use, and each causes an eviction when it joins an unused list.
    /// </summary>
    private Entry? FindVictim()
    {
        if (Entries.Index.Count <= Capacity)
        {
            return null;
        }

        var (hosted, hint) = (Entries.UnusedHosted.Oldest, Entries.UnusedUnhosted.Oldest);
        if (options.HasOneLru)
        {
            return hosted?.LastUsedTimestamp < hint?.LastUsedTimestamp ? hosted : hint ?? hosted;
        }

        int hostedRoom = (int)(Capacity * options.HostedShare);
        int hostedExcess = hosted is null ? 0 : Entries.UnusedHosted.Count + core.Keeper.Covering - hostedRoom;
        int unhostedExcess = Entries.UnusedUnhosted.Count - (Capacity - hostedRoom);
        return Math.Max(hostedExcess, unhostedExcess) <= 0 ? null : hostedExcess > unhostedExcess ? hosted : hint;
    }

    /// <summary>
    /// Evicts an entry, unless a hazard slot protects it or it gets a second chance. A spared entry moves to the young end of its list;
    /// this is the only way in which a lock-free hit affects the LRU order.
    /// </summary>
    private bool TryEvict(Entry entry, bool spareIfUsed)
    {
        if ((spareIfUsed && entry.WasHit) || core.Hazards?.TryClose(entry) == false)
        {
            entry.WasHit = false;
            Entries.Unreference(Entries.Reference(entry));
            return false;
        }

        Evictions++;
        core.Drop(entry);
        return true;
    }
}
