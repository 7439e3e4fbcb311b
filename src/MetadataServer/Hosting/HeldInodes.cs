namespace Bwmms.MetadataServer;

/// <summary>The inodes of one transaction, in the order in which it took them. Most have one or two, and a change log has thousands.</summary>
internal sealed class HeldInodes
{
    private const int MostWithoutIndex = 8;

    private readonly List<HeldInode> _inOrder = new(1);
    private Dictionary<InodeKey, HeldInode>? _byKey;

    public HeldInode? Last => _inOrder is [.., var last] ? last : null;

    public List<HeldInode>.Enumerator GetEnumerator() => _inOrder.GetEnumerator();

    public void Add(HeldInode inode)
    {
        _inOrder.Add(inode);
        _byKey?.Add(inode.Key, inode);
        _byKey ??= _inOrder.Count > MostWithoutIndex ? _inOrder.ToDictionary(held => held.Key) : null;
    }

    public void RemoveLast()
    {
        _byKey?.Remove(_inOrder[^1].Key);
        _inOrder.RemoveAt(_inOrder.Count - 1);
    }

    public HeldInode? Find(InodeKey key)
    {
        if (_byKey is not null)
        {
            return _byKey.GetValueOrDefault(key);
        }

        foreach (var inode in _inOrder)
        {
            if (inode.Key == key)
            {
                return inode;
            }
        }

        return null;
    }
}
