using Bwmms.Runtime;

namespace Bwmms.Mount;

/// <summary>An inode that the kernel holds a reference to, and the times until which the kernel may cache its attributes and names.</summary>
internal sealed class KernelInode(ulong id, InodeKey key, Notifier notifier)
{
    private KernelPages? _pages;

    public ulong Id => id;

    public InodeKey Key => key;

    public ulong Lookups { get; set; }

    public InodeAttributes? Told { get; set; }

    /// <summary>The kernel may not cache what it was last told, because <see cref="AttributeRequests.GetAsync"/> has more to do first.</summary>
    public bool MustAskAgain =>
        _pages is { Dropped.IsCompleted: false } || MayHideData || FarTimes.AreIn(Told!) || (AclsOfNs is { } ofNs && ofNs != Told!.ChangeTimeNs);

    /// <summary>The file seems to be all one hole, which <c>tar</c> would not even read, but may have been changed through a mapping.</summary>
    public bool MayHideData => Told is { SparseBytes: 0 } && _pages is { Mappable: > 0 };

    /// <summary>
    /// The change time at which the kernel read the ACLs, if it may have cached them. It drops them before it asks for attributes, but not when
    /// a lookup brings new ones.
    /// </summary>
    public long? AclsOfNs { get; set; }

    public TimeSpan AttributesUntil { get; set; }

    /// <summary>As <see cref="AttributesUntil"/>, for attributes that no notification is sure to expire.</summary>
    public TimeSpan BriefAttributesUntil { get; set; }

    /// <summary>For a directory: until when the kernel may cache each of its names.</summary>
    public Dictionary<ReadOnlyMemory<byte>, TimeSpan>? NamesUntil { get; set; }

    /// <summary>Until then, the change time that this mount's last change of attributes gave the inode is less than a clock tick old.</summary>
    public Deadline? TickEnds { get; set; }

    public TimeSpan LastNameAt { get; set; }

    /// <summary>The size of <see cref="NamesUntil"/> above which expired names are next removed from it.</summary>
    public int PruneAt { get; set; }

    public KernelPages Pages => _pages ??= new(id, notifier);

    /// <summary>The kernel has found it under a name for which <see cref="WalGuard.IsIndexName"/> holds.</summary>
    public bool IsWalIndex { get; set; }

    /// <summary>It was made with <c>O_TMPFILE</c>, and has never had a name.</summary>
    public bool AwaitsName { get; set; }

    /// <summary>
    /// The owners of <c>fcntl</c> locks on this file, each with the open file that it last locked through. Such a lock ends when its owner closes
    /// any descriptor of the file.
    /// </summary>
    public Dictionary<ulong, KernelFile>? LockOwners { get; set; }

    /// <summary>
    /// Completes when the open files that the kernel has released have given up their locks. A later lock waits for this, since the kernel may
    /// give a new open file the owner's name of an old one.
    /// </summary>
    public Task Unlocked { get; set; } = Task.CompletedTask;

    /// <summary>The kernel grows its own copy of the size after a write or an allocation, without being told.</summary>
    public void NoteGrowth(long end) => Told = end > Told?.Size ? Told with { Size = end } : Told;
}
