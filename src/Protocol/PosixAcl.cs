using System.Buffers.Binary;

namespace Bwmms.Protocol;

/// <summary>A POSIX ACL, as Linux puts it in an extended attribute: a version, and then each entry's tag, permissions and id.</summary>
/// <remarks>
/// Three entries of an access ACL stand for the mode's bits. The mode is the truth, and <see cref="WithMode"/> puts it into the ACL when that is
/// read. So no <c>chmod</c> needs to know about ACLs, and neither does a server of release 0.1.0.
/// </remarks>
internal readonly struct PosixAcl
{
    /// <summary>A directory can have two ACLs, and they must fit among its extended attributes.</summary>
    public const int MaxEntries = 512;

    public const uint ModeBits = 0b111_111_111;

    private const uint Version = 2;
    private const int HeaderBytes = 4;
    private const int EntryBytes = 8;
    private const int PermissionsAt = 2;

    private PosixAcl(ReadOnlyMemory<byte> bytes) => Bytes = bytes;

    private enum Tag : ushort
    {
        Owner = 1,
        OwningGroup = 4,
        Mask = 16,
        Others = 32,
    }

    public static ReadOnlyMemory<byte> AccessName { get; } = "system.posix_acl_access"u8.ToArray();

    public static ReadOnlyMemory<byte> DefaultName { get; } = "system.posix_acl_default"u8.ToArray();

    public ReadOnlyMemory<byte> Bytes { get; }

    public int Entries => (Bytes.Length - HeaderBytes) / EntryBytes;

    /// <summary>It says no more than a mode does.</summary>
    public bool IsMinimal => Entries == 3;

    public uint Mode
    {
        get
        {
            uint mode = 0;
            foreach (var (at, shift) in PlacesOfMode)
            {
                mode |= (Bytes.Span[at + PermissionsAt] & 7u) << shift;
            }

            return mode;
        }
    }

    /// <summary>The mask, if there is one, stands for the group's bits.</summary>
    private (int At, int Shift)[] PlacesOfMode =>
        [(Find(Tag.Owner), 6), (Find(Tag.Mask) is >= 0 and var mask ? mask : Find(Tag.OwningGroup), 3), (Find(Tag.Others), 0)];

    /// <summary>Null if there are no bytes, or they are not an ACL.</summary>
    public static PosixAcl? Parse(ReadOnlyMemory<byte>? value) =>
        value is { Length: > HeaderBytes } bytes && (bytes.Length - HeaderBytes) % EntryBytes == 0
            && BinaryPrimitives.ReadUInt32LittleEndian(bytes.Span) == Version
            && new PosixAcl(bytes) is var acl && Array.TrueForAll(acl.PlacesOfMode, place => place.At >= 0) ? acl : null;

    public byte[] WithMode(uint mode)
    {
        byte[] bytes = Bytes.ToArray();
        foreach (var (at, shift) in PlacesOfMode)
        {
            bytes[at + PermissionsAt] = (byte)((mode >> shift) & 7);
        }

        return bytes;
    }

    private int Find(Tag tag)
    {
        for (int at = HeaderBytes; at < Bytes.Length; at += EntryBytes)
        {
            if (BinaryPrimitives.ReadUInt16LittleEndian(Bytes.Span[at..]) == (ushort)tag)
            {
                return at;
            }
        }

        return -1;
    }
}
