using System.Numerics;

namespace Bwmms.MdtCache;

/// <summary>
/// An index of the range entries in a server's table. Hosted ranges never overlap, but a hint may lie inside or around any other range:
/// when part of a range moves, the hint for the whole stays right for the rest.
/// </summary>
internal sealed class RangeEntries(EntryIndex index)
{
    private readonly SortedSet<InodeKey> _ranges = [];
    private readonly HashSet<Entry> _questions = [];
    private readonly int[] _countBySizeBit = new int[32];
    private uint _sizes;

    public IEnumerable<Entry> All => _ranges.Select(range => index.Find(range)!);

    public void Add(Entry entry) => Count(entry, +1);

    public void Remove(Entry entry) => Count(entry, -1);

    /// <summary>
    /// The hosted range that covers the number, or else the smallest hint that does. This costs one lookup for each range size in use.
    /// </summary>
    public Entry? Around(ulong ino)
    {
        Entry? hint = null;
        for (uint sizes = _sizes; sizes != 0; sizes &= sizes - 1)
        {
            uint size = 1u << BitOperations.TrailingZeroCount(sizes);
            var entry = index.Find(new InodeKey(ino & ~(size - 1ul), Generation: 0, size));
            if (entry is { IsHosted: true } or { State: EntryState.Lost })
            {
                return entry;
            }

            hint ??= entry is { State: EntryState.Rdt } ? entry : null;
        }

        return hint;
    }

    public List<Entry> Within(InodeKey range) =>
    [
        .. _ranges.GetViewBetween(new InodeKey(range.Ino, 0), new InodeKey(range.LastIno(), 0, uint.MaxValue))
            .Where(inner => range.Contains(inner)).Select(inner => index.Find(inner)!),
    ];

    /// <summary>The open questions that a decision about this range answers.</summary>
    public List<Entry> QuestionsAbout(InodeKey range) =>
        [.. _questions.Where(entry => entry.State == EntryState.Mapping && range.Covers(entry.Key.Ino))];

    private void Count(Entry entry, int change)
    {
        uint size = entry.Key.Version;
        if (size == 0)
        {
            _ = change > 0 ? _questions.Add(entry) : _questions.Remove(entry);
            return;
        }

        _ = change > 0 ? _ranges.Add(entry.Key) : _ranges.Remove(entry.Key);
        if (BitOperations.IsPow2(size))
        {
            _sizes = (_countBySizeBit[BitOperations.Log2(size)] += change) > 0 ? _sizes | size : _sizes & ~size;
        }
    }
}
