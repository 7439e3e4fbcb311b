namespace Bwmms.Protocol;

/// <summary>What an inode is. The values are those of Linux's <c>d_type</c>, and are stored.</summary>
public enum InodeKind
{
    /// <summary>A named pipe.</summary>
    Fifo = 1,

    /// <summary>A character device.</summary>
    CharacterDevice = 2,

    /// <summary>A directory.</summary>
    Directory = 4,

    /// <summary>A block device.</summary>
    BlockDevice = 6,

    /// <summary>A regular file.</summary>
    File = 8,

    /// <summary>A symbolic link.</summary>
    Symlink = 10,

    /// <summary>A Unix socket.</summary>
    Socket = 12,
}

/// <summary>An inode's attributes. Times are nanoseconds since 1970, UTC.</summary>
public sealed record InodeAttributes
{
    /// <summary>Names the inode, wherever it moves, until its last link goes.</summary>
    public InodeKey Key { get; init; }

    /// <summary>File, directory, symbolic link or special file.</summary>
    public InodeKind Kind { get; init; }

    /// <summary>The twelve permission bits. Only a mount enforces them.</summary>
    public uint Mode { get; init; }

    /// <summary>The owner.</summary>
    public uint Uid { get; init; }

    /// <summary>The group.</summary>
    public uint Gid { get; init; }

    /// <summary>Hard links; for a directory, two more than its subdirectories.</summary>
    public uint LinkCount { get; init; }

    /// <summary>Bytes; for a directory, its number of entries.</summary>
    public long Size { get; init; }

    /// <summary>Set at creation and on request only, as under <c>noatime</c>.</summary>
    public long AccessTimeNs { get; init; }

    /// <summary>When the contents last changed.</summary>
    public long ModifyTimeNs { get; init; }

    /// <summary>When the inode last changed. It grows with every change, whatever the clocks say.</summary>
    public long ChangeTimeNs { get; init; }

    /// <summary>For a device, its number.</summary>
    public ulong Device { get; init; }

    /// <summary>The mode after a change of owner, or a write by anybody but root: a program must not come to run as another.</summary>
    internal uint ModeWithoutSetId => Mode & ~(0x800u | ((Mode & 0x8) != 0 ? 0x400u : 0));

    /// <summary>Of a directory.</summary>
    internal InodeKey Parent { get; init; }

    /// <summary>The servers already keep it past its last name, so a client that opens it need not tell them.</summary>
    internal bool MayBeOpen { get; init; }

    /// <summary>Without this it surely has no extended attributes.</summary>
    internal bool HasExtras { get; init; }

    /// <summary>For a sparse file, the room that its data takes, in whole blocks. It may be too high. Null for any other inode.</summary>
    internal long? SparseBytes { get; init; }

    /// <summary>What <c>st_blocks</c> reports.</summary>
    internal long AllocatedBytes => SparseBytes ?? Limits.InWholeBlocks(Size);
}

/// <summary>Attributes to set. One that is null stays as it is or, on a new inode, has its default.</summary>
public readonly record struct AttributeChanges
{
    /// <inheritdoc cref="InodeAttributes.Mode"/>
    public uint? Mode { get; init; }

    /// <inheritdoc cref="InodeAttributes.Uid"/>
    public uint? Uid { get; init; }

    /// <inheritdoc cref="InodeAttributes.Gid"/>
    public uint? Gid { get; init; }

    /// <summary>The length of a file.</summary>
    public long? Size { get; init; }

    /// <summary>Nanoseconds since 1970, UTC.</summary>
    public long? AccessTimeNs { get; init; }

    /// <summary>Nanoseconds since 1970, UTC.</summary>
    public long? ModifyTimeNs { get; init; }
}
