using Bwmms.Protocol;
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

    /// <summary>Takes the attributes that a change can set. The room that a file takes is left to <see cref="Allocation"/>.</summary>
    public static InodeRow With(this InodeRow row, InodeAttributes attributes) => row with
    {
        Mode = attributes.Mode,
        Uid = attributes.Uid,
        Gid = attributes.Gid,
        LinkCount = attributes.LinkCount,
        Size = attributes.Size,
        AccessTimeNs = attributes.AccessTimeNs,
        ModifyTimeNs = attributes.ModifyTimeNs,
        ChangeTimeNs = attributes.ChangeTimeNs,
    };

    public static InodeRow AfterSetAttr(this InodeRow row, AttributeChanges changes, long nowNs) =>
        row.With(row.ToAttributes().AfterSetAttr(changes, nowNs));
}
