using Bwmms.MdtCache;

namespace Bwmms.Storage;

/// <summary>Stored, so the values never change. They are those of Linux's <c>d_type</c>.</summary>
internal enum RowKind : byte
{
    Directory = 4,
    File = 8,
    Symlink = 10,
}

internal sealed record InodeRow(InodeKey Key, RowKind Kind)
{
    public uint Mode { get; init; }

    public uint Uid { get; init; }

    public uint Gid { get; init; }

    /// <summary>Writing a row with no links deletes the inode and frees its number.</summary>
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

    public bool IsDirectory => Kind == RowKind.Directory;

    public static InodeRow NewRoot(long nowNs) => new(InodeKey.Root, RowKind.Directory)
    {
        Mode = 0b111_101_101,
        LinkCount = 2,
        Parent = InodeKey.Root,
        AccessTimeNs = nowNs,
        ModifyTimeNs = nowNs,
        ChangeTimeNs = nowNs,
    };

    public static long NowNs(TimeProvider clock) => (clock.GetUtcNow() - DateTimeOffset.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;
}

/// <summary>A name in a directory. It repeats its inode's kind, so that a walk or a listing need not visit the inode.</summary>
internal sealed record EntryRow(ulong Directory, ReadOnlyMemory<byte> Name, InodeKey Child, RowKind Kind)
{
    public bool IsDirectory => Kind == RowKind.Directory;
}
