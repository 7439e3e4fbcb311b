using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>The fast path for hits on a server's table, which has a single caller.</summary>
/// <remarks>
/// A request that is served from cache usually disposes of its handle before the table is called again. So the bookkeeping is deferred:
/// 1. <see cref="TryBegin"/> only remembers the entry as the latest hit, and leaves it on its LRU list.
/// 2. If the handle is disposed next, <see cref="TryEnd"/> moves the entry to the young end of that list, and nothing else is needed.
/// 3. If any other call comes first, it starts with <see cref="RecordLatest"/>, which puts the entry on the in-use list. Otherwise that
///    call could evict or hand over an entry that is in use.
/// </remarks>
internal sealed class HitPath(TableCore core)
{
    private readonly EntrySet _entries = core.Entries;
    private readonly EntryIndex _index = core.Entries.Index;
    private readonly Evictor _evictor = core.Evictor;
    private Entry? _latest;
    private RequestKind _latestKind;

    public long Hits { get; private set; }

    /// <summary>
    /// Starts a use of the entry that <see cref="TableCore.Acquire"/> would return. Returns null if that call would do more than a plain
    /// hit, by changing an entry's state or by evicting.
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
            // The entry has other users, so count this use normally. TryEnd would advance the entry's stamp, and so void their handles.
            RecordLatest();
        }

        return entry;
    }

    /// <summary>Ends the latest hit. Returns false if the use must be ended by <see cref="TableCore.EndUse"/> instead.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryEnd(Entry entry, uint stamp)
    {
        if (entry != _latest || entry.Stamp != stamp || entry.Discarded)
        {
            return false;
        }

        _latest = null;
        entry.Stamp++;
        _entries.MarkUsed(entry);
        return true;
    }

    /// <summary>Turns the latest hit, if it has not ended, into an ordinary counted use of its entry.</summary>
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
