namespace Bwmms.Protocol;

/// <summary>What a logged change does to an inode's attributes. The host comes to the same result when it applies the change.</summary>
internal static class AttributeRules
{
    public const uint SetGid = 0x400;

    /// <summary>The attributes of a new inode, in a directory that has no default ACL.</summary>
    public static InodeAttributes Made(MakeInode make, InodeKey key, InodeAttributes directory, long nowNs)
    {
        bool isDirectory = make is MkDir;
        var made = Set(
            new InodeAttributes
            {
                Key = key,
                Kind = make.NewKind,
                Mode = make.DefaultMode,
                LinkCount = isDirectory ? 2u : 1,
                Size = (make as Symlink)?.Text.Length ?? 0,
                AccessTimeNs = nowNs,
                ModifyTimeNs = nowNs,
                Device = (make as Create)?.Device ?? 0,
                Parent = isDirectory ? directory.Key : default,
                MayBeOpen = make.NewKind == InodeKind.File,
            },
            make.Initial,
            nowNs);
        return (directory.Mode & SetGid) == 0 ? made : made with { Gid = directory.Gid, Mode = made.Mode | (isDirectory ? SetGid : 0) };
    }

    public static InodeAttributes AfterSetAttr(this InodeAttributes inode, AttributeChanges changes, long nowNs)
    {
        bool clearsSetId = inode.Kind != InodeKind.Directory && (changes.Uid ?? changes.Gid) is not null;
        var after = Set(clearsSetId ? inode with { Mode = inode.ModeWithoutSetId } : inode, changes, nowNs);
        return changes.Size is { } size ? after.Resized(size, inode.AllocatedBytes) : after;
    }

    public static InodeAttributes AfterWrite(this InodeAttributes file, IReadOnlyList<Extent> extents, long nowNs)
    {
        // A chunk is stored from its start, so this is the most that the writes can add.
        long added = extents.Sum(extent => Limits.InWholeBlocks((extent.Offset % Limits.ChunkBytes) + extent.Bytes.Length));
        long size = extents.Select(extent => extent.End).Append(file.Size).Max();
        return (file with { ModifyTimeNs = nowNs, ChangeTimeNs = nowNs }).Resized(size, file.AllocatedBytes + added);
    }

    /// <summary>A directory after it has gained (1), lost (-1) or renamed (0) a name for <paramref name="child"/>.</summary>
    public static InodeAttributes AfterNaming(this InodeAttributes directory, InodeAttributes child, int change, long nowNs) => directory with
    {
        Size = directory.Size + change,
        LinkCount = (uint)(directory.LinkCount + (child.Kind == InodeKind.Directory ? change : 0)),
        ModifyTimeNs = nowNs,
        ChangeTimeNs = nowNs,
    };

    public static InodeAttributes AfterUnlink(this InodeAttributes inode, long nowNs) =>
        inode with { LinkCount = inode.Kind == InodeKind.Directory ? 0 : inode.LinkCount - 1, ChangeTimeNs = nowNs };

    private static InodeAttributes Resized(this InodeAttributes file, long size, long allocatedBytes) =>
        file with { Size = size, SparseBytes = allocatedBytes < Limits.InWholeBlocks(size) ? allocatedBytes : null };

    private static InodeAttributes Set(InodeAttributes inode, AttributeChanges changes, long nowNs) => inode with
    {
        Mode = changes.Mode ?? inode.Mode,
        Uid = changes.Uid ?? inode.Uid,
        Gid = changes.Gid ?? inode.Gid,
        AccessTimeNs = changes.AccessTimeNs ?? inode.AccessTimeNs,
        ModifyTimeNs = changes.ModifyTimeNs ?? (changes.Size is null ? inode.ModifyTimeNs : nowNs),
        ChangeTimeNs = nowNs,
    };
}
