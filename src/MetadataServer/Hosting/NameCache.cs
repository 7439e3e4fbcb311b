using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The cached names of one directory. To drop them all, drop this: they can no longer be found, and age out.</summary>
internal sealed class NameSet
{
    /// <summary>How many of them exist. When that is the directory's size, any name that is not cached is absent.</summary>
    public long Present { get; set; }
}

/// <summary>A name, with no row if it is known to be absent, and the commit that made it so if that was here.</summary>
internal sealed record CachedName(NameSet Set, ReadOnlyMemory<byte> Name, EntryRow? Row, Task<CommitResult>? Write);

/// <summary>One LRU of directory entries for the whole server, filled a name at a time, so no directory is ever loaded whole.</summary>
internal sealed class NameCache(int capacity)
{
    private readonly Dictionary<Key, LinkedListNode<CachedName>> _index = [];
    private readonly LinkedList<CachedName> _oldestFirst = new();

    public int Count => _index.Count;

    public CachedName? Find(NameSet set, ReadOnlyMemory<byte> name)
    {
        if (!_index.TryGetValue(new Key(set, name), out var node))
        {
            return null;
        }

        _oldestFirst.Remove(node);
        _oldestFirst.AddLast(node);
        return node.Value;
    }

    public void Put(CachedName name)
    {
        var key = new Key(name.Set, name.Name);
        Remove(key);
        _index.Add(key, _oldestFirst.AddLast(name));
        name.Set.Present += name.Row is null ? 0 : 1;

        // A name whose change is not durable stays, since the store would give the old answer for it.
        while (Count > capacity && _oldestFirst.First!.Value is { Write: null or { IsCompleted: true } } oldest)
        {
            Remove(new Key(oldest.Set, oldest.Name));
        }
    }

    private void Remove(Key key)
    {
        if (_index.Remove(key, out var node))
        {
            _oldestFirst.Remove(node);
            key.Set.Present -= node.Value.Row is null ? 0 : 1;
        }
    }

    private readonly record struct Key(NameSet Set, ReadOnlyMemory<byte> Name)
    {
        public bool Equals(Key other) => Set == other.Set && Name.Span.SequenceEqual(other.Name.Span);

        public override int GetHashCode()
        {
            var hash = default(HashCode);
            hash.Add(Set);
            hash.AddBytes(Name.Span);
            return hash.ToHashCode();
        }
    }
}
