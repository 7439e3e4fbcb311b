namespace Bwmms.BalancerServer;

/// <summary>The granted ranges of a <see cref="Gmdt"/> whose ranges size themselves, in order. No two of them overlap.</summary>
internal sealed class RangeMap
{
    /// <summary>A new range's size is one server's share of the numbers divided by this, rounded down to a power of two.</summary>
    private const int NewRangesPerServer = 8;

    private const uint SmallestNewRange = 8;

    private readonly SortedSet<InodeKey> _ranges = [];

    /// <summary>
    /// Every inode has a number below this. New ranges avoid the numbers beyond it, so that the server that reserves those later can be
    /// granted them.
    /// </summary>
    public ulong NumbersInUse { get; private set; }

    public IReadOnlyCollection<InodeKey> All => _ranges;

    /// <summary>How often the map has become empty, which happens when all servers drop their caches.</summary>
    public long TimesEmptied { get; private set; }

    public void Add(InodeKey range) => _ranges.Add(range);

    public void Remove(InodeKey range) => TimesEmptied += _ranges.Remove(range) && _ranges.Count == 0 ? 1 : 0;

    public void NoteReserved(ulong end) => NumbersInUse = Math.Max(NumbersInUse, end);

    /// <summary>The size grows with the namespace, so the number of ranges depends on the number of servers and not of inodes.</summary>
    public uint NewRangeSize(int servers) => 1u << System.Numerics.BitOperations.Log2(
        Math.Clamp(NumbersInUse / (ulong)(NewRangesPerServer * Math.Max(servers, 1)), SmallestNewRange, RangeKey.LargestSize));

    public InodeKey? Around(ulong ino) =>
        _ranges.GetViewBetween(default, new InodeKey(ino, 0, uint.MaxValue)).Max is var below && below.Covers(ino) ? below : null;

    /// <summary>
    /// The ranges that overlap a span. Aligned ranges can only nest, so the result is one range around the span, or the ranges inside it.
    /// </summary>
    public IEnumerable<InodeKey> Overlapping(InodeKey span) => Around(span.Ino) is { } outer && outer.Contains(span)
        ? [outer]
        : _ranges.GetViewBetween(new InodeKey(span.Ino, 0), new InodeKey(span.LastIno(), 0, uint.MaxValue));

    /// <summary>The largest free range, of at most that size, around a number that no range covers.</summary>
    public InodeKey LargestFree(ulong ino, uint size, bool mayPassTheEnd)
    {
        var range = RangeKey.Around(ino, size);
        while (Overlapping(range).Any() || (!mayPassTheEnd && range.Version > SmallestNewRange && range.LastIno() >= NumbersInUse))
        {
            range = RangeKey.Around(ino, range.Version / 2);
        }

        return range;
    }
}
