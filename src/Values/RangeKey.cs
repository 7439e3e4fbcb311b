namespace Bwmms.Values;

/// <summary>A range is granted, hinted and released as a key of its own: its first number, generation 0, which no inode has, and its size.</summary>
internal static class RangeKey
{
    public const uint LargestSize = 1u << 31;

    public static InodeKey Around(ulong ino, uint size) => new(ino - (ino % size), Generation: 0, size);

    public static ulong LastIno(this InodeKey range) => range.Ino + range.Version - 1;

    public static bool Covers(this InodeKey range, ulong ino) => ino - range.Ino < range.Version;

    public static bool Contains(this InodeKey range, InodeKey other) => range.Covers(other.Ino) && other.Version <= range.Version;

    public static InodeKey[] Halves(this InodeKey range) =>
        [new(range.Ino, Generation: 0, range.Version / 2), new(range.Ino + (range.Version / 2), Generation: 0, range.Version / 2)];
}
