namespace Bwmms.MdtCache;

/// <summary>
/// Aligned runs of <paramref name="Size"/> inode numbers. A range is granted, hinted and released as a key of its own,
/// which has generation 0, as no inode does. With a size of 1 there are none.
/// </summary>
internal readonly record struct Ranges(int Size)
{
    /// <summary>In place of a size: ranges are any powers of two, and the balancer splits and merges them.</summary>
    public const int AutoSize = 0;

    public const int DefaultSize = 256;
    public const int MaxSize = 65_536;

    public bool AreOn => Size > 1;

    public bool IsRange(InodeKey key) => AreOn && key.Generation == 0;

    public InodeKey Of(ulong ino) => new(ino - (ino % (uint)Size), Generation: 0, (uint)Size);
}
