using System.Numerics;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Which server each range of inode numbers was last seen on. The smallest range that has a number is the one that counts.</summary>
internal sealed class RangeHints
{
    public const int MaxRanges = 16_384;

    private readonly BoundedMap<InodeKey, uint> _hosts = new(MaxRanges);

    // In rising order. There is one for each power of two at most, and one for a size that was chosen by hand.
    private readonly List<uint> _sizes = [];

    /// <summary>An incarnation, or 0.</summary>
    public uint HostOf(ulong ino) => Find(ino).Host;

    public void Learn(ulong ino, uint size, uint host)
    {
        var range = RangeKey.Around(ino, size);
        if (Find(ino) == (range, host))
        {
            return;
        }

        // A larger one stays, since it may still be right for its other numbers.
        _sizes.FindAll(smaller => smaller < size).ForEach(smaller => _hosts.Remove(RangeKey.Around(ino, smaller)));
        _hosts.Set(range, host);
        if (_sizes.BinarySearch(size) is < 0 and var place)
        {
            _sizes.Insert(~place, size);
            _sizes.RemoveAll(other => other != size && !BitOperations.IsPow2(other));
        }
    }

    private (InodeKey Range, uint Host) Find(ulong ino)
    {
        foreach (uint size in _sizes)
        {
            var range = RangeKey.Around(ino, size);
            if (_hosts.TryGet(range, out uint host))
            {
                return (range, host);
            }
        }

        return default;
    }
}
