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

    public IEnumerable<Entry> OldestFirst()
    {
        for (var entry = Oldest; entry is not null; entry = entry.Newer)
        {
            yield return entry;
        }
    }
}
