using System.Runtime.CompilerServices;
using Microsoft.Extensions.ObjectPool;

namespace Bwmms.MdtCache;

/// <summary>
/// Where entries live: the hash index, the three lists and the pool. An entry changes state
/// only while it is referenced, so the list that it is on always follows from its state and its reference count.
/// </summary>
internal sealed class EntrySet(TableOptions options, bool isShared)
{
    private const int PoolSize = 256;

    private readonly DefaultObjectPool<Entry> _pool = new(new DefaultPooledObjectPolicy<Entry>(), PoolSize);
    private readonly Stack<Usage> _spareUsages = new();

    // Reading the clock would be a large part of a hit's cost. A server looks for idle entries many times a lease, so it dates each use
    // by its last look. Two cases need the real time: a library user may never call EvictIdle, and HasOneLru compares the times of the
    // two lists' entries.
    private readonly bool _readsClockAtEachUse = isShared || options.HasOneLru;
    private long _lastTimestamp = options.Clock.GetTimestamp();

    public EntryIndex Index { get; } = new();

    /// <summary>Empty in a library user's table, where generation 0 does not mark a range.</summary>
    public RangeEntries Ranges => field ??= new(Index);

    public EntryList InUse { get; } = new();

    public EntryList UnusedHosted { get; } = new();

    public EntryList UnusedUnhosted { get; } = new();

    private long Now => _readsClockAtEachUse ? options.Clock.GetTimestamp() : _lastTimestamp;

    public void ReadClock() => _lastTimestamp = options.Clock.GetTimestamp();

    /// <summary>Adds an entry in <see cref="EntryState.NoEntry"/>, with one reference.</summary>
    public Entry Add(InodeKey key)
    {
        var entry = _pool.Get();
        entry.Key = key;
        Index.Add(entry);
        if (IsRange(entry))
        {
            Ranges.Add(entry);
        }

        return Use(entry);
    }

    public Entry Reference(Entry entry)
    {
        if (entry.Usage is { } usage)
        {
            usage.References++;
            return entry;
        }

        UnusedListOf(entry).Remove(entry);
        return Use(entry);
    }

    /// <summary>
    /// Drops a reference. After the last one the entry joins an unused list or, in <see cref="EntryState.NoEntry"/>, returns to the pool.
    /// </summary>
    public void Unreference(Entry entry)
    {
        if (--entry.Usage!.References > 0)
        {
            return;
        }

        if (_spareUsages.Count < PoolSize)
        {
            _spareUsages.Push(entry.Usage);
        }

        // Publish the new stamp before the entry can be reused for another key, so that a lock-free reader detects the reuse.
        entry.Usage = null;
        entry.Stamp++;
        Volatile.WriteBarrier();
        InUse.Remove(entry);
        if (entry.State == EntryState.NoEntry)
        {
            if (IsRange(entry))
            {
                Ranges.Remove(entry);
            }

            Index.Remove(entry);
            _pool.Return(entry);
        }
        else
        {
            entry.IsClosing = false;
            entry.LastUsedTimestamp = Now;
            UnusedListOf(entry).Append(entry);
        }
    }

    /// <summary>Marks an entry as just used, as taking and dropping a reference would.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void MarkUsed(Entry entry)
    {
        if (entry.Usage is null)
        {
            entry.LastUsedTimestamp = Now;
            UnusedListOf(entry).MakeNewest(entry);
        }
    }

    private bool IsRange(Entry entry) => !isShared && entry.Key.Generation == 0;

    private Entry Use(Entry entry)
    {
        entry.Usage = _spareUsages.TryPop(out var spare) ? spare : new Usage();
        entry.Usage.References = 1;
        InUse.Append(entry);
        return entry;
    }

    private EntryList UnusedListOf(Entry entry) => entry.State == EntryState.Ldt ? UnusedHosted : UnusedUnhosted;
}
