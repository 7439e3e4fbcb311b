namespace Bwmms.Edge;

internal enum Eviction
{
    /// <summary>The largest goes first.</summary>
    Size,
    Lru,

    /// <summary>Greedy-Dual-Size-Frequency.</summary>
    Gdsf,
}

/// <summary>
/// Chooses what a tier evicts: the item with the lowest value and, among equals, the least recently used. Under GDSF an item's value is L
/// + frequency × cost / size, where every miss costs 1. L rises to the value of each victim, so items that were popular long ago are
/// evicted in the end. Except under LRU, a new item is not admitted if it is worth less than an item that it would evict.
/// </summary>
internal sealed class EvictionOrder<T>(long capacity, Eviction policy)
    where T : notnull
{
    private readonly Dictionary<T, Rank> _ranks = [];
    private readonly SortedSet<Rank> _leastFirst = new(Comparer<Rank>.Create((a, b) => (a.Value, a.Use).CompareTo((b.Value, b.Use))));
    private long _uses;

    public long Capacity { get; set; } = capacity;

    public long Used { get; private set; }

    public int Count => _ranks.Count;

    /// <summary>GDSF's L.</summary>
    public double Floor { get; set; }

    public double ValueOf(T item) => _ranks[item].Value;

    public long SizeOf(T item) => _ranks.GetValueOrDefault(item)?.Size ?? 0;

    public bool WouldAdmit(long size, long frequency, Predicate<T>? isSpared = null) => Victims(size, Value(size, frequency), isSpared) is not null;

    /// <summary>
    /// Admits an item, or changes its size. Returns the items that were removed to make room, or null if the item is not admitted. Spared
    /// items go only for a forced one, and only if the others are not enough.
    /// </summary>
    public List<T>? Admit(T item, long size, long frequency, bool isForced = false, Predicate<T>? isSpared = null)
    {
        Remove(item);
        var victims = isForced
            ? Victims(size, double.MaxValue, isSpared) ?? Victims(size, double.MaxValue, isSpared: null)
            : Victims(size, Value(size, frequency), isSpared);
        if (victims is null)
        {
            return null;
        }

        victims.ForEach(victim => Remove(victim.Item));
        Floor = policy == Eviction.Gdsf && victims.Count > 0 ? Math.Max(Floor, victims[^1].Value) : Floor;
        Restore(item, size, Value(size, frequency));
        return victims.ConvertAll(victim => victim.Item);
    }

    /// <summary>The items that the caller must remove when the capacity is exceeded. It stays exceeded if too many are spared.</summary>
    public List<T> MakeFit(Predicate<T> isSpared) => Least(Used - Capacity, double.MaxValue, isSpared).ConvertAll(victim => victim.Item);

    public void Touch(T item, long frequency)
    {
        if (_ranks.TryGetValue(item, out var rank))
        {
            Restore(item, rank.Size, Value(rank.Size, frequency));
        }
    }

    /// <summary>Inserts an item with a given value, even if that exceeds the capacity.</summary>
    public void Restore(T item, long size, double value)
    {
        Remove(item);
        _leastFirst.Add(_ranks[item] = new Rank(item, size, value, ++_uses));
        Used += size;
    }

    public void Remove(T item)
    {
        if (_ranks.Remove(item, out var rank))
        {
            _leastFirst.Remove(rank);
            Used -= rank.Size;
        }
    }

    private List<Rank>? Victims(long size, double value, Predicate<T>? isSpared)
    {
        long lacking = Used + size - Capacity;
        var victims = size <= Capacity ? Least(lacking, value, isSpared) : [];
        return victims.Sum(victim => victim.Size) < lacking ? null : victims;
    }

    /// <summary>The least valuable items, up to that value, until they have that size together.</summary>
    private List<Rank> Least(long size, double value, Predicate<T>? isSpared)
    {
        List<Rank> least = [];
        foreach (var rank in _leastFirst.TakeWhile(rank => size > 0 && rank.Value <= value).Where(rank => isSpared?.Invoke(rank.Item) != true))
        {
            least.Add(rank);
            size -= rank.Size;
        }

        return least;
    }

    private double Value(long size, long frequency) => policy switch
    {
        Eviction.Size => -size,
        Eviction.Gdsf => Floor + ((double)frequency / Math.Max(size, 1)),
        _ => 0,
    };

    private sealed record Rank(T Item, long Size, double Value, long Use);
}
