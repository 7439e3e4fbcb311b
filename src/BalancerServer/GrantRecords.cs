using System.Runtime.InteropServices;
using Bwmms.MdtCache;

namespace Bwmms.BalancerServer;

/// <summary><paramref name="Session"/> is the one in which the key was last granted or reported.</summary>
internal readonly record struct Hosting(Member Host, ulong Grant, uint Session);

/// <summary>The grants of a <see cref="Gmdt"/>, and the indexes that find a key's range and a range's exceptions. It sends nothing.</summary>
internal sealed class GrantRecords(Ranges ranges)
{
    private readonly Dictionary<InodeKey, Hosting> _keys = [];

    // Whether or not their range is held.
    private readonly SortedSet<InodeKey> _exceptions = [];

    /// <summary>Empty unless ranges size themselves.</summary>
    public RangeMap Map { get; } = new();

    public IReadOnlyDictionary<InodeKey, Hosting> All => _keys;

    public int RangeCount => ranges.AreOn ? _keys.Count - _exceptions.Count : 0;

    public Hosting this[InodeKey granted] => _keys[granted];

    public bool TryGet(InodeKey key, out Hosting hosting) => _keys.TryGetValue(key, out hosting);

    /// <summary>The key itself if it has a grant of its own, or else its range if that has one.</summary>
    public InodeKey? GrantFor(InodeKey key) => _keys.ContainsKey(key) ? key
        : ranges.AreAuto ? Map.Around(key.Ino)
        : ranges.AreOn && _keys.ContainsKey(ranges.Of(key.Ino)) ? ranges.Of(key.Ino)
        : null;

    public IEnumerable<InodeKey> ExceptionsTo(InodeKey key) => ranges.IsRange(key) && _exceptions.Count > 0
        ? _exceptions.GetViewBetween(new InodeKey(key.Ino, 0), new InodeKey(Math.Max(key.LastIno(), key.Ino), uint.MaxValue, uint.MaxValue))
        : [];

    // The size of a range that sizes itself says little about its load.
    public int WeightOf(InodeKey key) => !ranges.IsRange(key) ? 1 : ranges.AreAuto ? Ranges.FallbackSize : ranges.Size;

    /// <summary>The key has no grant, or one to the same host.</summary>
    public void Set(InodeKey key, Hosting hosting)
    {
        CollectionsMarshal.GetValueRefOrAddDefault(_keys, key, out bool existed) = hosting;
        hosting.Host.HostedKeys += existed ? 0 : WeightOf(key);
        if (!existed && ranges.AreOn && !ranges.IsRange(key))
        {
            _exceptions.Add(key);
        }
        else if (!existed && ranges.AreAuto)
        {
            Map.Add(key);
        }
    }

    public void Remove(InodeKey key)
    {
        _keys.Remove(key, out var hosting);
        hosting.Host.HostedKeys -= WeightOf(key);
        if (ranges.AreOn && !ranges.IsRange(key))
        {
            _exceptions.Remove(key);
        }
        else if (ranges.AreAuto)
        {
            Map.Remove(key);
        }
    }
}
