using System.Diagnostics.CodeAnalysis;

namespace Bwmms.Runtime;

/// <summary>
/// A dictionary that forgets the entries that have not been used lately. It keeps two generations of up to half the capacity each, and
/// drops the older when the newer is full. That approximates an LRU, and needs no list.
/// </summary>
internal sealed class BoundedMap<TKey, TValue>(int capacity)
    where TKey : notnull
{
    private Dictionary<TKey, TValue> _newer = [];
    private Dictionary<TKey, TValue> _older = [];

    public bool TryGet(TKey key, [MaybeNullWhen(false)] out TValue value)
    {
        if (_newer.TryGetValue(key, out value))
        {
            return true;
        }

        if (_older.Count == 0 || !_older.TryGetValue(key, out value))
        {
            return false;
        }

        Set(key, value);
        return true;
    }

    /// <summary>As <see cref="TryGet"/>, but does not count as a use of the entry.</summary>
    public bool TryPeek(TKey key, [MaybeNullWhen(false)] out TValue value) =>
        _newer.TryGetValue(key, out value) || _older.TryGetValue(key, out value);

    public void Set(TKey key, TValue value)
    {
        _older.Remove(key);
        if (_newer.Count >= capacity / 2 && !_newer.ContainsKey(key))
        {
            Age();
        }

        _newer[key] = value;
    }

    public void Remove(TKey key)
    {
        _newer.Remove(key);
        _older.Remove(key);
    }

    /// <summary>Drops the entries that have not been used since the previous call, or since the newer generation last filled up.</summary>
    public void Age()
    {
        (_older, _newer) = (_newer, _older);
        _newer.Clear();
    }
}
