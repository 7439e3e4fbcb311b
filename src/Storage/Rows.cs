namespace Bwmms.Storage;

internal sealed record InodeRow(InodeKey Key, InodeKind Kind)
{
    public uint Mode { get; init; }

    public uint Uid { get; init; }

    public uint Gid { get; init; }

    public uint LinkCount { get; init; }

    /// <summary>For a directory, its number of entries.</summary>
    public long Size { get; init; }

    public long AccessTimeNs { get; init; }

    public long ModifyTimeNs { get; init; }

    public long ChangeTimeNs { get; init; }

    /// <summary>Directories only. The root is its own parent.</summary>
    public InodeKey Parent { get; init; }

    /// <summary>Symbolic links only.</summary>
    public ReadOnlyMemory<byte> LinkText { get; init; }

    public ulong Device { get; init; }

    /// <summary>
    /// The number of the X grant under which a client may be holding writes to the contents, or 0. A write-back under any other grant is
    /// refused.
    /// </summary>
    public ulong Writer { get; init; }

    /// <summary>Some client has opened or written this file, and so may have it open when its last name goes.</summary>
    public bool MayBeOpen { get; init; }

    /// <summary>
    /// Above 0 while the inode has a claim: an advisory lock, or being open with no name. A claim lasts only while its client keeps
    /// renewing it.
    /// </summary>
    public long ClaimStamp { get; init; }

    /// <summary>State that few inodes have, encoded by the servers and opaque to the store.</summary>
    public ReadOnlyMemory<byte> Extras { get; init; }

    public bool IsDirectory => Kind == InodeKind.Directory;

    /// <summary>Writing such a row deletes the inode and frees its number.</summary>
    public bool IsGone => LinkCount == 0 && ClaimStamp == 0;

    public static InodeRow NewRoot(long nowNs) => new(InodeKey.Root, InodeKind.Directory)
    {
        Mode = 0b111_101_101,
        LinkCount = 2,
        Parent = InodeKey.Root,
        AccessTimeNs = nowNs,
        ModifyTimeNs = nowNs,
        ChangeTimeNs = nowNs,
    };

    public static InodeRow NewRoot() => NewRoot(DateTimeOffset.UtcNow.ToUnixTimeMilliseconds() * 1_000_000);
}

/// <summary>A name in a directory. It repeats its inode's kind, so that a walk or a listing need not read the inode.</summary>
internal sealed record EntryRow(ulong Directory, ReadOnlyMemory<byte> Name, InodeKey Child, InodeKind Kind)
{
    public bool IsDirectory => Kind == InodeKind.Directory;
}

/// <summary>A piece of a file, or of a frozen version of it. What no chunk covers reads as zeros.</summary>
internal readonly record struct Chunk(long Index, ReadOnlyMemory<byte> Bytes);

/// <summary>Which chunk of a file it is, and how many bytes it stores.</summary>
internal readonly record struct ChunkSpan(long Index, long Length);

/// <summary>A chunk with its SHA-256. Versions share a chunk's data by naming the same <paramref name="Blob"/>.</summary>
internal sealed record ChunkRow(ulong Ino, uint Version, long Index, long Blob, byte[] Hash, byte[] Data);

/// <summary>An operator's pin: the server at this address should host <paramref name="Key"/> and everything below it.</summary>
internal sealed record PinRow(InodeKey Key, string Address, string Path);

/// <summary>An inode whose <see cref="InodeRow.ClaimStamp"/> is above 0.</summary>
internal readonly record struct ClaimedInode(InodeKey Key, long ClaimStamp);

internal readonly record struct Space(long UsedBytes, long FreeBytes);
