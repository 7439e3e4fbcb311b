using System.Numerics;

namespace Bwmms.Mount;

/// <summary>The numbers by which the kernel knows inodes.</summary>
/// <remarks>
/// The kernel puts a node id in a file handle, and may bring it back long after, even to another process of the mount. So an id spells out
/// its inode's key. From the top it has a 0, the inode number, the generation, and five bits that say how wide the generation is.
/// </remarks>
internal static class NodeIds
{
    public const ulong Root = 1;

    /// <summary>Ids from here up are for keys that are too long to spell out, and last only while the kernel keeps the inode.</summary>
    public const ulong FirstTemporary = 1UL << 63;

    private const int WidthBits = 5;

    /// <summary>Null if the number and the generation have more than 58 bits together.</summary>
    public static ulong? Of(InodeKey key)
    {
        int width = BitOperations.Log2(key.Generation) + 1;
        return key.Ino < FirstTemporary >> (width + WidthBits) ? (((key.Ino << width) | key.Generation) << WidthBits) | (uint)(width - 1) : null;
    }

    /// <summary>Null if the id spells no key. It may be anything, since a handle comes from outside.</summary>
    public static InodeKey? KeyOf(ulong id)
    {
        var (both, width) = (id >> WidthBits, (int)(id % (1 << WidthBits)) + 1);
        var key = new InodeKey(both >> width, (uint)(both % (1UL << width)));
        return key is { Ino: > 0, Generation: > 0 } && Of(key) == id ? key : null;
    }
}
