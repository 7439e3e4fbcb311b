namespace Bwmms.MdtCache;

/// <summary>
/// One use of an entry. Until it is disposed the entry is not evicted and, if hosted, not handed over. Dispose of one
/// copy only. Once the entry has no users left, any copy that remains throws <see cref="ObjectDisposedException"/>.
/// </summary>
public struct EntryHandle : IDisposable
{
    private readonly MetadataTable _table;
    private readonly uint _stamp;
    private readonly uint _host;
    private readonly RequestKind _kind;
    private readonly bool _isHosted;
    private Entry? _entry;

    internal EntryHandle(MetadataTable table, Entry entry, RequestKind kind, bool waited)
    {
        (_table, _entry, _stamp, _host, _kind) = (table, entry, entry.Stamp, entry.Host, kind);
        _isHosted = entry.State == EntryState.Ldt;
        Waited = waited;
    }

    /// <summary>The key that was acquired.</summary>
    public readonly InodeKey Key => Entry.Key;

    /// <summary>The key's host when it was acquired. Unless <see cref="IsHosted"/>, this is only a hint.</summary>
    public readonly uint Host => Checked(_host);

    /// <summary>Whether the table's own server hosts the key.</summary>
    public readonly bool IsHosted => Checked(_isHosted);

    /// <summary>Whether acquiring had to wait for a decision.</summary>
    public bool Waited { get; }

    /// <summary>The host's cached state for the inode.</summary>
    internal readonly object? Value
    {
        get => Entry.Value;
        set => Entry.Value = value;
    }

    private readonly Entry Entry =>
        _entry is { } entry && entry.Stamp == _stamp ? entry : throw new ObjectDisposedException(nameof(EntryHandle));

    /// <summary>Ends this use.</summary>
    public void Dispose()
    {
        if (_entry is { } entry)
        {
            _entry = null;
            _table.EndUse(entry, _stamp, _kind, _isHosted);
        }
    }

    /// <summary>The inode is gone, so the entry need not outlive its users.</summary>
    internal readonly void Discard() => Entry.Discarded = true;

    private readonly T Checked<T>(T value)
    {
        _ = Entry;
        return value;
    }
}
