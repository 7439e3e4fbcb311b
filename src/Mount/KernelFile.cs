using Bwmms.Client;

namespace Bwmms.Mount;

/// <summary>A file that the kernel has open: one open file description, with any number of descriptors and mappings.</summary>
internal sealed class KernelFile(OpenFile open, KernelInode inode, OpenFlags flags)
{
    public OpenFile Open => open;

    public KernelInode Inode => inode;

    public bool Writes => (flags & (OpenFlags.WrOnly | OpenFlags.RdWr)) != 0;

    /// <summary>Only such a descriptor can be mapped so that changes reach the file.</summary>
    public bool ReadsAndWrites => flags.HasFlag(OpenFlags.RdWr);

    /// <summary>It was opened by the call that created the file.</summary>
    public bool IsCreator { get; init; }

    public bool Appends => flags.HasFlag(OpenFlags.Append);

    /// <summary>
    /// Whether it bypasses the page cache. Appends must, since that cache would split them and put them at a stale offset. A creator that only
    /// writes does, because each write then takes one request, and not up to three.
    /// </summary>
    public bool IsDirect => Appends || (IsCreator && flags.HasFlag(OpenFlags.WrOnly));

    /// <summary>
    /// The owners that have set <c>fcntl</c> locks through it. An open file description's locks end when it is released, and the kernel does
    /// not name their owner then.
    /// </summary>
    public HashSet<ulong>? LockOwners { get; set; }

    /// <summary>Its name as the owner of a <c>flock</c>, while it may hold one.</summary>
    public ulong? FlockOwner { get; set; }

    public void NoteLockOwner(ulong owner)
    {
        (inode.LockOwners ??= [])[owner] = this;
        (LockOwners ??= []).Add(owner);
    }
}
