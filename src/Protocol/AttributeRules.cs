namespace Bwmms.Protocol;

/// <summary>What a change does to an inode's attributes. A client that logs a change and the host that applies it both go by these.</summary>
internal static class AttributeRules
{
    public const uint SetGid = 0x400;

    /// <summary>The attributes of a new inode, in a directory that has no default ACL.</summary>
    public static InodeAttributes Made(MakeInode make, InodeKey key, InodeAttributes directory, long nowNs) => new InodeAttributes
    {
        Key = key,
        Kind = make.NewKind,
        Mode = make.DefaultMode,
        LinkCount = make is MkDir ? 2u : 1,
        Size = (make as Symlink)?.Text.Length ?? 0,
        Device = (make as Create)?.Device ?? 0,
        Parent = make is MkDir ? directory.Key : default,
        MayBeOpen = make.NewKind == InodeKind.File,
    }.MadeIn(directory, make.Initial, nowNs);

    /// <summary>Gives a new inode its times, its maker's attributes, and the group of a set-gid directory.</summary>
    public static InodeAttributes MadeIn(this InodeAttributes child, InodeAttributes directory, AttributeChanges initial, long nowNs)
    {
        var made = Set(child, initial with { AccessTimeNs = initial.AccessTimeNs ?? nowNs, ModifyTimeNs = initial.ModifyTimeNs ?? nowNs }, nowNs);
        return (directory.Mode & SetGid) == 0
            ? made
            : made with { Gid = directory.Gid, Mode = made.Mode | (made.Kind == InodeKind.Directory ? SetGid : 0) };
    }

    /// <summary>A change of owner also clears the set-id bits.</summary>
    public static InodeAttributes AfterSetAttr(this InodeAttributes inode, AttributeChanges changes, long nowNs)
    {
        bool clearsSetId = inode.Kind != InodeKind.Directory && (changes.Uid ?? changes.Gid) is not null;
        return Set(clearsSetId ? inode with { Mode = inode.ModeWithoutSetId } : inode, changes, nowNs);
    }

    public static InodeAttributes AfterWrite(this InodeAttributes file, IReadOnlyList<Extent> extents, long nowNs)
    {
        // A chunk is stored from its start, so this is the most that the writes can add.
        long added = extents.Sum(extent => Limits.InWholeBlocks((extent.Offset % Limits.ChunkBytes) + extent.Bytes.Length));
        long size = extents.Select(extent => extent.End).Append(file.Size).Max();
        return (file with { ModifyTimeNs = nowNs, ChangeTimeNs = nowNs }).Resized(size, file.AllocatedBytes + added);
    }

    /// <summary>A directory after it has gained (1), lost (-1) or renamed (0) a name for an inode of that kind.</summary>
    public static InodeAttributes AfterNaming(this InodeAttributes directory, InodeKind kind, int change, long nowNs) => directory with
    {
        Size = directory.Size + change,
        LinkCount = (uint)(directory.LinkCount + (kind == InodeKind.Directory ? change : 0)),
        ModifyTimeNs = nowNs,
        ChangeTimeNs = nowNs,
    };

    public static InodeAttributes AfterUnlink(this InodeAttributes inode, long nowNs) =>
        inode with { LinkCount = inode.Kind == InodeKind.Directory ? 0 : inode.LinkCount - 1, ChangeTimeNs = nowNs };

    private static InodeAttributes Resized(this InodeAttributes file, long size, long allocatedBytes) =>
        file with { Size = size, SparseBytes = allocatedBytes < Limits.InWholeBlocks(size) ? allocatedBytes : null };

    private static InodeAttributes Set(InodeAttributes inode, AttributeChanges changes, long nowNs)
    {
        var after = inode with
        {
            Mode = changes.Mode ?? inode.Mode,
            Uid = changes.Uid ?? inode.Uid,
            Gid = changes.Gid ?? inode.Gid,
            AccessTimeNs = changes.AccessTimeNs ?? inode.AccessTimeNs,
            ModifyTimeNs = changes.ModifyTimeNs ?? (changes.Size is null ? inode.ModifyTimeNs : nowNs),
            ChangeTimeNs = nowNs,
        };
        return changes.Size is { } size && inode.Kind == InodeKind.File ? after.Resized(size, inode.AllocatedBytes) : after;
    }
}
