using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>
/// One use of an entry. Until it is disposed the entry is not evicted and, if hosted, not handed over. Dispose of one
/// copy only. Once the entry has no users left, any copy that remains throws <see cref="ObjectDisposedException"/>.
/// </summary>
public struct EntryHandle : IDisposable
{
    // An ordinary handle has the entry and the entry's stamp. A lock-free handle has no entry, and its stamp is the value that it
    // published in its hazard slot.
    private readonly Entry? _entry;
    private readonly InodeKey _key;
    private readonly long _stamp;
    private readonly uint _host;
    private readonly byte _kind;
    private readonly bool _isHosted;

    // The table or, for a lock-free handle, the hazard slot. Null once the handle is disposed.
    private object? _owner;

    internal EntryHandle(MetadataTable table, Entry entry, RequestKind kind, bool isHosted, bool waited)
    {
        (_owner, _entry, _key, _stamp, _host, _kind) = (table, entry, entry.Key, entry.Stamp, entry.Host, (byte)kind);
        _isHosted = isHosted;
        Waited = waited;
    }

    internal EntryHandle(HazardSlot slot, long posted, InodeKey key, uint host, bool isHosted) =>
        (_owner, _stamp, _key, _host, _isHosted) = (slot, posted, key, host, isHosted);

    /// <summary>The key that was acquired.</summary>
    public readonly InodeKey Key => Checked(_key);

    /// <summary>The key's host when it was acquired. Unless <see cref="IsHosted"/>, this is only a hint.</summary>
    public readonly uint Host => Checked(_host);

    /// <summary>Whether the table's own server hosts the key.</summary>
    public readonly bool IsHosted => Checked(_isHosted);

    /// <summary>Whether acquiring had to wait for a decision.</summary>
    public bool Waited { readonly get; internal set; }

    /// <summary>The host's cached state for the inode.</summary>
    internal readonly object? Value
    {
        get => Checked(_entry)!.Value;
        set => Checked(_entry)!.Value = value;
    }

    internal readonly uint SizeOfCover => ((MetadataTable)Checked(_owner)!).SizeOfCover(_entry!);

    /// <summary>Ends this use.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Dispose()
    {
        if (_owner is HazardSlot slot)
        {
            slot.Clear(_stamp);
        }
        else if (_owner is MetadataTable table)
        {
            table.EndUse(_entry!, (uint)_stamp, (RequestKind)_kind, _isHosted);
        }

        _owner = null;
    }

    /// <summary>
    /// Makes a second handle for a hosted entry. Unlike a new acquire, this succeeds during a hand-over, which then waits for the new
    /// handle too.
    /// </summary>
    internal readonly EntryHandle Share() => ((MetadataTable)Checked(_owner)!).Share(_entry!);

    /// <summary>Evicts the entry as soon as its last user ends, because the inode has been deleted.</summary>
    internal readonly void Discard() => Checked(_entry)!.Discarded = true;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private readonly T Checked<T>(T value)
    {
        ObjectDisposedException.ThrowIf(
            _owner is HazardSlot slot ? slot.Posted != _stamp : _owner is null || _entry!.Stamp != _stamp, typeof(EntryHandle));
        return value;
    }
}
