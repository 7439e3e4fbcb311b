namespace Bwmms.MdtCache;

/// <summary>The part of a <see cref="TableCore"/> that chooses which unused entries go.</summary>
internal sealed class Evictor(TableCore core, TableOptions options)
{
    // A step adds at most two entries, a key and its range, and one more works off what a burst of entries in use left behind.
    private const int EvictionsPerStep = 3;

    // Bounds a step when nearly every entry has been hit since it was last looked at.
    private const int MaxReprieves = 16;

    public long Evictions { get; private set; }

    public int Capacity { get; set; } = options.Capacity;

    public bool HasRoom => Entries.Index.Count < Capacity;

    private EntrySet Entries => core.Entries;

    public void Trim()
    {
        for (int evicted = 0, tries = 0; evicted < EvictionsPerStep && tries < 2 * MaxReprieves && FindVictim() is { } victim; tries++)
        {
            evicted += TryEvict(victim, spareIfUsed: tries < MaxReprieves) ? 1 : 0;
        }
    }

    /// <summary>Works off what a smaller capacity has left over.</summary>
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
    /// While over capacity, the oldest entry of the unused list that is further over its share. If neither is over,
    /// the excess is entries in use, and the list that each of them joins will pay for it.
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

    /// <summary>An entry that stays goes to the young end of its list, which is when a lock-free hit counts.</summary>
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
