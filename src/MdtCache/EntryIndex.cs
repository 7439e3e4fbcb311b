using System.Numerics;
using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>
/// A chained hash table that grows by linear hashing: an insert splits at most one bucket, and buckets live in fixed
/// pages, so no caller ever waits for a rehash.
/// </summary>
internal sealed class EntryIndex
{
    private const int PageBits = 9;
    private const int PageSize = 1 << PageBits;

    // Both are volatile, and a new page is published before the count that reaches it. So a lock-free reader never indexes a missing
    // page.
    private volatile Bucket[][] _pages = [new Bucket[PageSize]];
    private volatile int _bucketCount = PageSize;

    public int Count { get; private set; }

    /// <summary>A split moves entries only to a higher bucket, so a scan upwards misses none, though it may repeat some.</summary>
    public int BucketCount => _bucketCount;

    public Entry? FirstIn(int bucket) => Head(bucket);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Entry? Find(InodeKey key)
    {
        var entry = Head(BucketOf(key.GetHashCode()));
        while (entry is not null && entry.Key != key)
        {
            entry = entry.HashNext;
        }

        return entry;
    }

    /// <summary>
    /// A lookup without the lock. It may miss a key that is present, and the caller must validate the entry that it returns. No chain
    /// ever forms a cycle, so the walk ends even while entries are being moved.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Entry? Peek(ulong ino, int hash)
    {
        var entry = Head(BucketOf(hash));
        while (entry is not null && entry.Key.Ino != ino)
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
        ref var link = ref Head(BucketOf(entry.Key.GetHashCode()));
        while (link != entry)
        {
            link = ref link!.HashNext;
        }

        link = entry.HashNext;
        entry.HashNext = null;
        Count--;
    }

    private ref Entry? Head(int bucket) => ref _pages[bucket >> PageBits][bucket & (PageSize - 1)].First;

    /// <summary>If the hash selects a bucket that does not exist yet, this returns the bucket that it will be split from.</summary>
    private int BucketOf(int hash)
    {
        int count = _bucketCount;
        int mask = -1 >>> BitOperations.LeadingZeroCount((uint)count);
        return hash & (mask >> ((count - 1 - (hash & mask)) >>> 31));
    }

    private void Link(Entry entry)
    {
        ref var head = ref Head(BucketOf(entry.Key.GetHashCode()));
        entry.HashNext = head;
        head = entry;
    }

    private void SplitOneBucket()
    {
        int added = _bucketCount;
        if (added % PageSize == 0)
        {
            var pages = _pages;
            Array.Resize(ref pages, added / PageSize < pages.Length ? pages.Length : 2 * pages.Length);
            pages[added / PageSize] = new Bucket[PageSize];
            _pages = pages;
        }

        ref var split = ref Head(added - (1 << BitOperations.Log2((uint)added)));
        var entry = split;
        split = null;
        _bucketCount = added + 1;
        while (entry is not null)
        {
            var next = entry.HashNext;
            Link(entry);
            entry = next;
        }
    }

    // A struct, so that taking a reference to an element needs no check of the array's type.
    private struct Bucket
    {
        public Entry? First;
    }
}
