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
/// Who makes room in a tier: the item of least value, and of those the one used longest ago. Under GDSF an item's value is
/// L + frequency × cost / size, where every miss has a cost of 1, and L rises to the value of each victim, so that what
/// was popular long ago gives way in the end. Except under LRU, a newcomer that is worth less than a victim stays out.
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

    /// <summary>Takes in an item, or a new size of one. Returns the victims, which it has removed, or null if it stays out.</summary>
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

    /// <summary>What has to go after a <see cref="Restore"/> beyond the capacity.</summary>
    public List<T> MakeFit() => Victims(size: 0, double.MaxValue)!.ConvertAll(victim => victim.Item);

    public void Touch(T item, long frequency)
    {
        if (_ranks.TryGetValue(item, out var rank))
        {
            Restore(item, rank.Size, Value(rank.Size, frequency));
        }
    }

    /// <summary>Puts an item in with the value that it had, whether it fits or not.</summary>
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
