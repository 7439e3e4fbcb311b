using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Identifies the cached names of one directory. Dropping this object invalidates them all at once: they can no longer be found, and age
/// out of the <see cref="NameCache"/>.
/// </summary>
internal sealed class NameSet
{
    // Cached, because the runtime's identity hash is slow to fetch.
    private readonly int _identity;

    public NameSet() => _identity = GetHashCode();

    /// <summary>How many of the cached names exist. If that equals the directory's size, a name that is not cached does not exist.</summary>
    public long Present { get; set; }

    public int HashOf(ReadOnlySpan<byte> name)
    {
        var hash = default(HashCode);
        hash.Add(_identity);
        hash.AddBytes(name);
        return hash.ToHashCode();
    }
}

/// <summary>
/// A cached name, or one that is known not to exist. <see cref="Write"/> is the commit that last changed the name, if this server made it.
/// </summary>
/// <remarks>
/// A path walk is dominated by CPU cache misses. So all that a step needs is in this object, or in the copy of the name that is allocated
/// right after it. That also leaves the garbage collector only two objects to move for each name.
/// </remarks>
internal sealed class CachedName(NameSet set, ReadOnlySpan<byte> name, EntryRow? row, Task<CommitResult>? write)
{
    public NameSet Set { get; } = set;

    public byte[] Name { get; } = name.ToArray();

    public int Hash { get; } = set.HashOf(name);

    public bool Exists { get; } = row is not null;

    public InodeKey Child { get; } = row?.Child ?? default;

    public InodeKind Kind { get; } = row?.Kind ?? default;

    public Task<CommitResult>? Write => write;

    public bool WasUsed { get; set; }

    public CachedName? NextInBucket { get; set; }

    public CachedName? Older { get; set; }

    public CachedName? Newer { get; set; }
}

/// <summary>
/// The server's cache of directory entries. It is filled one name at a time, so no directory is ever loaded whole. Eviction is FIFO with
/// a second chance, because moving a name in an LRU would cost each step of a walk more than the lookup does.
/// </summary>
internal sealed class NameCache(int capacity)
{
    private CachedName?[] _buckets = new CachedName?[16];
    private CachedName? _oldest;
    private CachedName? _newest;

    public int Count { get; private set; }

    public CachedName? Find(NameSet set, ReadOnlySpan<byte> name)
    {
        int hash = set.HashOf(name);
        var found = BucketOf(hash);
        while (found is not null && !(found.Hash == hash && found.Set == set && name.SequenceEqual(found.Name)))
        {
            found = found.NextInBucket;
        }

        found?.WasUsed = true;
        return found;
    }

    public void Put(CachedName name)
    {
        if (Find(name.Set, name.Name) is { } earlier)
        {
            Remove(earlier);
        }

        Add(name);

        // A name whose change is still being committed must stay. Otherwise the next lookup would read the old entry from the store.
        while (Count > capacity && _oldest is { Write: null or { IsCompleted: true } } oldest)
        {
            Remove(oldest);
            if (oldest.WasUsed)
            {
                oldest.WasUsed = false;
                Add(oldest);
            }
        }
    }

    private ref CachedName? BucketOf(int hash) => ref _buckets[hash & (_buckets.Length - 1)];

    private void Add(CachedName name)
    {
        if (Count == _buckets.Length)
        {
            _buckets = new CachedName?[2 * Count];
            for (var other = _oldest; other is not null; other = other.Newer)
            {
                Link(other);
            }
        }

        Link(name);
        (name.Older, name.Newer) = (_newest, null);
        _newest?.Newer = name;
        (_oldest, _newest) = (_oldest ?? name, name);
        Count++;
        name.Set.Present += name.Exists ? 1 : 0;
    }

    private void Link(CachedName name) => (name.NextInBucket, BucketOf(name.Hash)) = (BucketOf(name.Hash), name);

    private void Remove(CachedName name)
    {
        var before = BucketOf(name.Hash)!;
        if (before == name)
        {
            BucketOf(name.Hash) = name.NextInBucket;
        }
        else
        {
            while (before.NextInBucket != name)
            {
                before = before.NextInBucket!;
            }

            before.NextInBucket = name.NextInBucket;
        }

        name.Older?.Newer = name.Newer;
        name.Newer?.Older = name.Older;
        (_oldest, _newest) = (_oldest == name ? name.Newer : _oldest, _newest == name ? name.Older : _newest);

        // Until a full collection, a dead name that still pointed to newer ones would keep them alive.
        (name.Older, name.Newer, name.NextInBucket) = (null, null, null);
        Count--;
        name.Set.Present -= name.Exists ? 1 : 0;
    }
}
