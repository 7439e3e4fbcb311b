namespace Bwmms.MdtCache;

/// <summary>
/// A chained hash table that grows by linear hashing: an insert splits at most one bucket, and buckets live in fixed
/// pages, so no caller ever waits for a rehash.
/// </summary>
internal sealed class EntryIndex
{
    private const int PageBits = 9;
    private const int PageSize = 1 << PageBits;

    private readonly List<Entry?[]> _pages = [new Entry?[PageSize]];

    // Buckets below _nextSplit have been split in this round, and use one more bit of the hash.
    private int _roundSize = PageSize;
    private int _nextSplit;

    public int Count { get; private set; }

    /// <summary>A split moves entries only to a higher bucket, so a scan upwards misses none, though it may repeat some.</summary>
    public int BucketCount => _roundSize + _nextSplit;

    public Entry? FirstIn(int bucket) => Head(bucket);

    public Entry? Find(InodeKey key)
    {
        var entry = Head(BucketOf(key));
        while (entry is not null && entry.Key != key)
        {
            entry = entry.HashNext;
        }

        return entry;
    }

    public void Add(Entry entry)
    {
        Link(entry);
        if (++Count > BucketCount)
        {
            SplitOneBucket();
        }
    }

    public void Remove(Entry entry)
    {
        ref var link = ref Head(BucketOf(entry.Key));
        while (link != entry)
        {
            link = ref link!.HashNext;
        }

        link = entry.HashNext;
        entry.HashNext = null;
        Count--;
    }

    private ref Entry? Head(int bucket) => ref _pages[bucket >> PageBits][bucket & (PageSize - 1)];

    private int BucketOf(InodeKey key)
    {
        int hash = key.GetHashCode();
        int bucket = hash & (_roundSize - 1);
        return bucket < _nextSplit ? hash & (2 * _roundSize - 1) : bucket;
    }

    private void Link(Entry entry)
    {
        ref var head = ref Head(BucketOf(entry.Key));
        entry.HashNext = head;
        head = entry;
    }

    private void SplitOneBucket()
    {
        if (BucketCount == _pages.Count * PageSize)
        {
            _pages.Add(new Entry?[PageSize]);
        }

        var entry = Head(_nextSplit);
        Head(_nextSplit) = null;
        if (++_nextSplit == _roundSize)
        {
            (_roundSize, _nextSplit) = (2 * _roundSize, 0);
        }

        while (entry is not null)
        {
            var next = entry.HashNext;
            Link(entry);
            entry = next;
        }
    }
}
