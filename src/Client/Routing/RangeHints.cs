using System.Numerics;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>The server that each range of inode numbers was last seen on. Where ranges overlap, the smallest one wins.</summary>
internal sealed class RangeHints
{
    public const int MaxRanges = 16_384;

    private readonly BoundedMap<InodeKey, uint> _hosts = new(MaxRanges);

    // The range sizes that have been seen, ascending: powers of two, and at most one other size, which an operator has chosen.
    private readonly List<uint> _sizes = [];

    /// <summary>The hinted server's incarnation, or 0 if there is no hint.</summary>
    public uint HostOf(ulong ino) => Find(ino).Host;

    public void Learn(ulong ino, uint size, uint host)
    {
        var range = RangeKey.Around(ino, size);
        if (Find(ino) == (range, host))
        {
            return;
        }

        // Smaller ranges around this number are removed. A larger range is kept, since it may still be right for its other numbers.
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
