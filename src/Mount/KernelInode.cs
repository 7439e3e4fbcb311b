namespace Bwmms.Mount;

/// <summary>An inode that the kernel holds a reference to, and the times until which the kernel may cache its attributes and names.</summary>
internal sealed class KernelInode(ulong id, InodeKey key)
{
    private volatile bool _isDroppingPages;

    public ulong Id => id;

    public InodeKey Key => key;

    public ulong Lookups { get; set; }

    public InodeAttributes? Told { get; set; }

    public TimeSpan AttributesUntil { get; set; }

    /// <summary>For a directory: until when the kernel may cache each of its names.</summary>
    public Dictionary<ReadOnlyMemory<byte>, TimeSpan>? NamesUntil { get; set; }

    public TimeSpan LastNameAt { get; set; }

    /// <summary>The size of <see cref="NamesUntil"/> above which expired names are next removed from it.</summary>
    public int PruneAt { get; set; }

    /// <summary>
    /// The file's change time when it was last opened, or 0 if the kernel has no pages of it. An open keeps the kernel's pages only if
    /// the change time is still this.
    /// </summary>
    public long PagesOfNs { get; set; }

    public bool IsDroppingPages
    {
        get => _isDroppingPages;
        set => _isDroppingPages = value;
    }

    /// <summary>The owners of <c>fcntl</c> locks on this file. Such a lock ends when its owner closes any descriptor of the file.</summary>
    public HashSet<ulong>? LockOwners { get; set; }
}
