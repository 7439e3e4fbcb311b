using System.Runtime.InteropServices;
using Bwmms.MdtCache;

namespace Bwmms.BalancerServer;

/// <summary>
/// One grant. <paramref name="Session"/> is the host's session in which the key was last granted or reported. After a complete report,
/// the host's grants from older sessions are freed.
/// </summary>
internal readonly record struct Hosting(Member Host, ulong Grant, uint Session);

/// <summary>The grants of a <see cref="Gmdt"/>, and the indexes that find a key's range and a range's exceptions. It sends nothing.</summary>
internal sealed class GrantRecords(Ranges ranges)
{
    private readonly Dictionary<InodeKey, Hosting> _keys = [];

    // The keys that have a grant of their own, whether or not their range is granted too.
    private readonly SortedSet<InodeKey> _exceptions = [];

    /// <summary>Empty unless ranges size themselves.</summary>
    public RangeMap Map { get; } = new();

    public IReadOnlyDictionary<InodeKey, Hosting> All => _keys;

    public int RangeCount => ranges.AreOn ? _keys.Count - _exceptions.Count : 0;

    public Hosting this[InodeKey granted] => _keys[granted];

    public bool TryGet(InodeKey key, out Hosting hosting) => _keys.TryGetValue(key, out hosting);

    /// <summary>The grant that decides a key's host: the key's own, or else its range's. Null if neither is granted.</summary>
    public InodeKey? GrantFor(InodeKey key) => _keys.ContainsKey(key) ? key
        : ranges.AreAuto ? Map.Around(key.Ino)
        : ranges.AreOn && _keys.ContainsKey(ranges.Of(key.Ino)) ? ranges.Of(key.Ino)
        : null;

    public IEnumerable<InodeKey> ExceptionsTo(InodeKey key) => ranges.IsRange(key) && _exceptions.Count > 0
        ? _exceptions.GetViewBetween(new InodeKey(key.Ino, 0), new InodeKey(Math.Max(key.LastIno(), key.Ino), uint.MaxValue, uint.MaxValue))
        : [];

    // Under auto, a range's size says little about its load, so all ranges weigh the same.
    public int WeightOf(InodeKey key) => !ranges.IsRange(key) ? 1 : ranges.AreAuto ? Ranges.FallbackSize : ranges.Size;

    /// <summary>Records a grant. The key must have no grant yet, or one to the same host.</summary>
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
