using System.Numerics;

namespace Bwmms.MdtCache;

/// <summary>
/// How inode numbers are grouped for granting: in aligned runs of <paramref name="Size"/>, or in those that the balancer chooses.
/// With a size of 1 there are no ranges.
/// </summary>
internal readonly record struct Ranges(int Size)
{
    /// <summary>In place of a size: ranges are any powers of two, and the balancer splits and merges them.</summary>
    public const int AutoSize = 0;

    /// <summary>The default size of release 0.1.0. <see cref="AutoSize"/> falls back to it while a server of that release is a member.</summary>
    public const int FallbackSize = 256;

    public const int MaxSize = 65_536;

    public static Ranges Auto => new(AutoSize);

    public bool AreOn => Size != 1;

    public bool AreAuto => Size == AutoSize;

    public bool IsRange(InodeKey key) => AreOn && key.Generation == 0;

    /// <summary>
    /// The key with which to ask about a number's range. Under <see cref="Auto"/> it has size 0, since only the balancer knows the size.
    /// </summary>
    public InodeKey Of(ulong ino) => AreAuto ? new(ino, Generation: 0) : RangeKey.Around(ino, (uint)Size);

    /// <summary>Whether a range is valid under these settings. One that was granted under other settings may not be.</summary>
    public bool Allow(InodeKey range) => AreAuto ? BitOperations.IsPow2(range.Version) && range.Ino % range.Version == 0 : range.Version == Size;
}
