using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Converts between an inode's attributes and the kernel's form of them.</summary>
internal static class KernelAttributes
{
    public const uint PermissionBits = 0xFFF;
    public const int KindShift = 12;
    private const long NsPerSecond = 1_000_000_000;

    public static EntryOut Entry(ulong node, uint generation, TimeSpan nameValidFor, in AttrOut attributes)
    {
        var (seconds, ns) = Split(nameValidFor);
        return new(node, generation, seconds, attributes.AttrValid, ns, attributes.AttrValidNsec, attributes.Attr);
    }

    public static AttrOut Of(InodeAttributes inode, TimeSpan validFor)
    {
        var (valid, access, modify, change) = (Split(validFor), Split(inode.AccessTimeNs), Split(inode.ModifyTimeNs), Split(inode.ChangeTimeNs));
        return new(valid.Seconds, valid.Ns, Dummy: 0, new FuseAttr(
            inode.Key.Ino, inode.Size, Blocks: inode.AllocatedBytes / 512,
            access.Seconds, modify.Seconds, change.Seconds, access.Ns, modify.Ns, change.Ns,
            ((uint)inode.Kind << KindShift) | inode.Mode, inode.LinkCount, inode.Uid, inode.Gid, (uint)inode.Device, BlkSize: 2 * Limits.ChunkBytes));
    }

    /// <summary>For a time of "now", the kernel has filled in its own.</summary>
    public static SetAttr ToOperation(this in SetAttrIn set, WalkCursor inode) => new(inode, new AttributeChanges
    {
        Mode = set.Valid.HasFlag(SetAttrFields.Mode) ? set.Mode & PermissionBits : null,
        Uid = set.Valid.HasFlag(SetAttrFields.Uid) ? set.Uid : null,
        Gid = set.Valid.HasFlag(SetAttrFields.Gid) ? set.Gid : null,
        Size = set.Valid.HasFlag(SetAttrFields.Size) ? set.Size : null,
        AccessTimeNs = set.Valid.HasFlag(SetAttrFields.ATime) ? Join(set.ATime, set.ATimeNsec) : null,
        ModifyTimeNs = set.Valid.HasFlag(SetAttrFields.MTime) ? Join(set.MTime, set.MTimeNsec) : null,
    });

    private static long Join(long seconds, uint ns) => long.CreateSaturating(((Int128)seconds * NsPerSecond) + ns);

    private static (long Seconds, uint Ns) Split(TimeSpan time) => Split(time.Ticks * TimeSpan.NanosecondsPerTick);

    private static (long Seconds, uint Ns) Split(long ns) =>
        Math.DivRem(ns, NsPerSecond) is var (seconds, rest) && rest < 0 ? (seconds - 1, (uint)(rest + NsPerSecond)) : (seconds, (uint)rest);
}
