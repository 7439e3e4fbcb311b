using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>
/// Hits on a server's table, which has one caller. A use that is served from cache ends before the table is next called, so the latest
/// hit is only remembered here, and its end is one move in the LRU. If any other call comes first, that call begins by putting the entry
/// on the in-use list. So the rest of the table never sees a use that is not counted.
/// </summary>
internal sealed class HitPath(TableCore core)
{
    private readonly EntrySet _entries = core.Entries;
    private readonly EntryIndex _index = core.Entries.Index;
    private readonly Evictor _evictor = core.Evictor;
    private Entry? _latest;
    private RequestKind _latestKind;

    public long Hits { get; private set; }

    /// <summary>
    /// The entry that <see cref="TableCore.Acquire"/> would give a handle for, where that fires no trigger and evicts nothing. Otherwise null.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Entry? TryBegin(in Inquiry inquiry)
    {
        var entry = _index.Find(inquiry.Key);
        entry = entry is { State: EntryState.Ldt } ? entry : FindHint(inquiry, entry);
        if (entry is null || core.IsClosed || _index.Count > _evictor.Capacity)
        {
            return null;
        }

        RecordLatest();
        _latest = entry;
        _latestKind = inquiry.Kind;
        Hits += inquiry.IsUncounted ? 0 : 1;
        if (entry.Usage is not null)
        {
            // It is on the in-use list already, and its other users' handles must outlive this one.
            RecordLatest();
        }

        return entry;
    }

    /// <summary>False if the use has to be ended by <see cref="TableCore.EndUse"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryEnd(Entry entry, uint stamp)
    {
        if (entry != _latest || entry.Stamp != stamp || entry.Discarded)
        {
            return false;
        }

        _latest = null;
        entry.Stamp++;
        _entries.Renew(entry);
        return true;
    }

    /// <summary>Counts the latest hit as a use of its entry, if it has not ended.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void RecordLatest()
    {
        if (_latest is { } entry)
        {
            _latest = null;
            _entries.Reference(entry).Usage!.InProgress[(int)_latestKind] += entry.State == EntryState.Ldt ? 1 : 0;
        }
    }

    /// <summary>The key's own hint, or else its range's, as <see cref="RangeKeeper.Route"/> chooses.</summary>
    private Entry? FindHint(in Inquiry inquiry, Entry? own)
    {
        var (key, ranges) = (inquiry.Key, core.Keeper.Ranges);
        var range = ranges.AreOn && !ranges.IsRange(key) ? core.Keeper.Around(key.Ino) : null;
        return inquiry.Intent == Intent.Take ? null
            : own is not null ? (own.State == EntryState.Rdt && range is not { State: EntryState.Ldt } ? own : null)
            : range is { State: EntryState.Rdt } && !inquiry.IsExact && inquiry.Hint.Key != key && !core.Keeper.IsFiner(inquiry, range) ? range
            : null;
    }
}
