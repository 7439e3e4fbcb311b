namespace Bwmms.Mount;

/// <summary>An inode that the kernel knows, and until when it has been told that it may believe what.</summary>
internal sealed class KernelInode(ulong id, InodeKey key)
{
    private volatile bool _isDroppingPages;

    public ulong Id => id;

    public InodeKey Key => key;

    public ulong Lookups { get; set; }

    public InodeAttributes? Told { get; set; }

    public TimeSpan AttributesUntil { get; set; }

    /// <summary>Of a directory.</summary>
    public Dictionary<ReadOnlyMemory<byte>, TimeSpan>? NamesUntil { get; set; }

    public TimeSpan LastNameAt { get; set; }

    /// <summary>How many names make it worth looking for those that have run out.</summary>
    public int PruneAt { get; set; }

    /// <summary>The change time when it was last opened, and 0 if the kernel has no pages of it.</summary>
    public long PagesOfNs { get; set; }

    public bool IsDroppingPages
    {
        get => _isDroppingPages;
        set => _isDroppingPages = value;
    }

    /// <summary>Those of <c>fcntl</c>'s locks, which end when their owner closes any descriptor of the file.</summary>
    public HashSet<ulong>? LockOwners { get; set; }
}
