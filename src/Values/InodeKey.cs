namespace Bwmms.MdtCache;

/// <summary>Names one inode for good: a reused inode number has a higher generation, and so another key.</summary>
/// <param name="Ino">The inode number.</param>
/// <param name="Generation">Grows each time the number is reused.</param>
/// <param name="Version">0 for the live file; any other value is a frozen version of it.</param>
public readonly record struct InodeKey(ulong Ino, uint Generation, uint Version = 0) : IComparable<InodeKey>
{
    /// <summary>The root directory.</summary>
    public static InodeKey Root => new(1, 1);

    /// <summary>Orders keys by number, then generation, then version.</summary>
    public int CompareTo(InodeKey other) =>
        (Ino, Generation, Version).CompareTo((other.Ino, other.Generation, other.Version));

    /// <summary>The same in every process. Inode numbers come in runs, and those of a run fall in different buckets of a table.</summary>
    public override int GetHashCode()
    {
        // Folding downwards permutes every aligned run, and still spreads numbers that differ only in their high bits.
        ulong rest = ((Ino >> 24) ^ (((ulong)Generation << 32 | Version) * 0x9E3779B97F4A7C15)) * 0xD6E8FEB86659FD93;
        uint low = (uint)Ino;
        return (int)(low ^ (low >> 5) ^ (low >> 11) ^ (low >> 18) ^ (rest >> 32) ^ (rest >> 47));
    }

    /// <summary>The key as <c>ino.generation.version</c>.</summary>
    public override string ToString() => $"{Ino}.{Generation}.{Version}";

    /// <inheritdoc cref="CompareTo"/>
    public static bool operator <(InodeKey left, InodeKey right) => left.CompareTo(right) < 0;

    /// <inheritdoc cref="CompareTo"/>
    public static bool operator >(InodeKey left, InodeKey right) => left.CompareTo(right) > 0;

    /// <inheritdoc cref="CompareTo"/>
    public static bool operator <=(InodeKey left, InodeKey right) => left.CompareTo(right) <= 0;

    /// <inheritdoc cref="CompareTo"/>
    public static bool operator >=(InodeKey left, InodeKey right) => left.CompareTo(right) >= 0;
}
