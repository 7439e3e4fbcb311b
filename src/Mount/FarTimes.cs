using System.Buffers.Binary;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Access and modification times before 1678 or after 2262, which 64 bits of nanoseconds cannot hold.</summary>
/// <remarks>
/// The inode gets the nearest time that it can hold, and that value tells a mount to look for the true time in a hidden extended attribute.
/// So the store and the protocol need no wider field, and any later change of the time makes the attribute void.
/// </remarks>
internal static class FarTimes
{
    private const int ValueBytes = sizeof(long) + sizeof(uint);
    private static readonly byte[] AccessName = "bwmms.atime"u8.ToArray();
    private static readonly byte[] ModifyName = "bwmms.mtime"u8.ToArray();

    public static bool AreIn(InodeAttributes inode) => IsFar(inode.AccessTimeNs) || IsFar(inode.ModifyTimeNs);

    /// <summary>What must be stored before <paramref name="change"/>, which was made from <paramref name="set"/>.</summary>
    public static IEnumerable<SetXattr> Before(SetAttr change, SetAttrIn set)
    {
        if (IsFar(change.Attributes.AccessTimeNs))
        {
            yield return new(change.Source, AccessName, Encode(set.ATime, set.ATimeNsec));
        }

        if (IsFar(change.Attributes.ModifyTimeNs))
        {
            yield return new(change.Source, ModifyName, Encode(set.MTime, set.MTimeNsec));
        }
    }

    /// <summary>Puts the true times into the kernel's form of <paramref name="inode"/>.</summary>
    public static AttrOut Restore(AttrOut told, InodeAttributes inode, IReadOnlyList<ExtendedAttribute> all)
    {
        var shown = told.Attr;
        shown = Find(inode.AccessTimeNs, AccessName) is { } access ? shown with { ATime = access.Seconds, ATimeNsec = access.Ns } : shown;
        shown = Find(inode.ModifyTimeNs, ModifyName) is { } modify ? shown with { MTime = modify.Seconds, MTimeNsec = modify.Ns } : shown;
        return told with { Attr = shown };

        (long Seconds, uint Ns)? Find(long storedNs, byte[] name) => IsFar(storedNs) && all.Find(name) is { Length: ValueBytes } value
            ? (BinaryPrimitives.ReadInt64LittleEndian(value.Span), BinaryPrimitives.ReadUInt32LittleEndian(value.Span[sizeof(long)..]))
            : null;
    }

    private static bool IsFar(long? ns) => ns is long.MinValue or long.MaxValue;

    private static byte[] Encode(long seconds, uint ns)
    {
        byte[] value = new byte[ValueBytes];
        BinaryPrimitives.WriteInt64LittleEndian(value, seconds);
        BinaryPrimitives.WriteUInt32LittleEndian(value.AsSpan(sizeof(long)), ns);
        return value;
    }
}
