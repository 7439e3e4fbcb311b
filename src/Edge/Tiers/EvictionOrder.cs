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

    public long Used { get; private set; }

    public int Count => _ranks.Count;

    /// <summary>GDSF's L.</summary>
    public double Floor { get; set; }

    public double ValueOf(T item) => _ranks[item].Value;

    public bool WouldAdmit(long size, long frequency) => Victims(size, Value(size, frequency)) is not null;

    /// <summary>
    /// Admits an item, or changes its size. Returns the items that were removed to make room, or null if the item is not admitted.
    /// </summary>
    public List<T>? Admit(T item, long size, long frequency, bool isForced = false)
    {
        Remove(item);
        if (Victims(size, isForced ? double.MaxValue : Value(size, frequency)) is not { } victims)
        {
            return null;
        }

        victims.ForEach(victim => Remove(victim.Item));
        Floor = policy == Eviction.Gdsf && victims.Count > 0 ? Math.Max(Floor, victims[^1].Value) : Floor;
        Restore(item, size, Value(size, frequency));
        return victims.ConvertAll(victim => victim.Item);
    }

    /// <summary>The items that the caller must remove after <see cref="Restore"/> has exceeded the capacity.</summary>
    public List<T> MakeFit() => Victims(size: 0, double.MaxValue)!.ConvertAll(victim => victim.Item);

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

    private List<Rank>? Victims(long size, double value)
    {
        var (victims, room) = (new List<Rank>(), capacity - Used);
        foreach (var rank in _leastFirst.TakeWhile(rank => room < size && size <= capacity && rank.Value <= value))
        {
            victims.Add(rank);
            room += rank.Size;
        }

        return room < size ? null : victims;
    }

    private double Value(long size, long frequency) => policy switch
    {
        Eviction.Size => -size,
        Eviction.Gdsf => Floor + ((double)frequency / Math.Max(size, 1)),
        _ => 0,
    };

    private sealed record Rank(T Item, long Size, double Value, long Use);
}
