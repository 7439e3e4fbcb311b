using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Converts between an inode's row in the store and the attributes that clients see and set.</summary>
internal static class InodeRows
{
    public static InodeAttributes ToAttributes(this InodeRow row) => new()
    {
        Key = row.Key,
        Kind = row.Kind,
        Mode = row.Mode,
        Uid = row.Uid,
        Gid = row.Gid,
        LinkCount = row.LinkCount,
        Size = row.Size,
        AccessTimeNs = row.AccessTimeNs,
        ModifyTimeNs = row.ModifyTimeNs,
        ChangeTimeNs = row.ChangeTimeNs,
        Device = row.Device,
        Parent = row.Parent,
        MayBeOpen = row.MayBeOpen,
        HasExtras = !row.Extras.IsEmpty,
        SparseBytes = Allocation.Of(row)?.Bytes,
    };

    /// <summary>As <see cref="With"/>, but a change of owner also clears the set-id bits.</summary>
    public static InodeRow AfterSetAttr(this InodeRow row, AttributeChanges changes, long nowNs) =>
        (row.IsDirectory || (changes.Uid ?? changes.Gid) is null ? row : row with { Mode = row.ToAttributes().ModeWithoutSetId })
        .With(changes, nowNs);

    public static InodeRow With(this InodeRow row, AttributeChanges changes, long nowNs) => row with
    {
        Mode = changes.Mode ?? row.Mode,
        Uid = changes.Uid ?? row.Uid,
        Gid = changes.Gid ?? row.Gid,
        Size = row.Kind == InodeKind.File ? changes.Size ?? row.Size : row.Size,
        AccessTimeNs = changes.AccessTimeNs ?? row.AccessTimeNs,
        ModifyTimeNs = changes.ModifyTimeNs ?? (changes.Size is null ? row.ModifyTimeNs : nowNs),
        ChangeTimeNs = nowNs,
    };
}
