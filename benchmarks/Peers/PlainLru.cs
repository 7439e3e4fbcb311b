namespace Bwmms.Benchmarks;

/// <summary>An exact LRU for one thread, as it is usually written in .NET: a dictionary, a linked list and no lock.</summary>
internal sealed class PlainLru(int capacity)
{
    private readonly Dictionary<InodeKey, LinkedListNode<(InodeKey Key, uint Host)>> _nodes = new(capacity);
    private readonly LinkedList<(InodeKey Key, uint Host)> _oldestFirst = [];

    public void Add(InodeKey key, uint host)
    {
        if (_nodes.Count == capacity)
        {
            _nodes.Remove(_oldestFirst.First!.Value.Key);
            _oldestFirst.RemoveFirst();
        }

        _nodes.Add(key, _oldestFirst.AddLast((key, host)));
    }

    /// <summary>Returns how many were hits.</summary>
    public long Get(ReadOnlySpan<InodeKey> keys)
    {
        long hits = 0;
        foreach (var key in keys)
        {
            if (_nodes.TryGetValue(key, out var node))
            {
                _oldestFirst.Remove(node);
                _oldestFirst.AddLast(node);
                hits += node.ValueRef.Host != 0 ? 1 : 0;
            }
        }

        return hits;
    }
}
