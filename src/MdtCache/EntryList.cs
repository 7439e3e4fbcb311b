using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>An intrusive list of entries, oldest first.</summary>
internal sealed class EntryList
{
    private Entry? _newest;

    public Entry? Oldest { get; private set; }

    public int Count { get; private set; }

    public void Append(Entry entry)
    {
        entry.Older = _newest;
        if (_newest is null)
        {
            Oldest = entry;
        }
        else
        {
            _newest.Newer = entry;
        }

        _newest = entry;
        Count++;
    }

    public void Remove(Entry entry)
    {
        if (entry.Older is null)
        {
            Oldest = entry.Newer;
        }
        else
        {
            entry.Older.Newer = entry.Newer;
        }

        if (entry.Newer is null)
        {
            _newest = entry.Older;
        }
        else
        {
            entry.Newer.Older = entry.Older;
        }

        entry.Older = entry.Newer = null;
        Count--;
    }

    /// <summary>Moves an entry that is on this list, with fewer writes than a removal and an append.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void MakeNewest(Entry entry)
    {
        if (entry.Newer is not { } newer)
        {
            return;
        }

        var (older, newest) = (entry.Older, _newest!);
        if (older is null)
        {
            Oldest = newer;
        }
        else
        {
            older.Newer = newer;
        }

        newer.Older = older;
        entry.Older = newest;
        entry.Newer = null;
        newest.Newer = entry;
        _newest = entry;
    }

    public IEnumerable<Entry> OldestFirst()
    {
        for (var entry = Oldest; entry is not null; entry = entry.Newer)
        {
            yield return entry;
        }
    }
}
