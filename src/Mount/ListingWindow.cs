using System.Buffers.Binary;
using System.Security.Cryptography;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>A directory's names from one offset on, in the order of their offsets. Add every name of the directory, and then finish it.</summary>
/// <remarks>
/// As on ext4, a name's offset is a hash of the name. So it depends on no other name, and means the same to every handle and every mount.
/// Servers list names in the order of their bytes, so a window takes a pass over the whole directory, and keeps the lowest offsets that it meets.
/// </remarks>
internal sealed class ListingWindow(long start, int maxEntries = ListingWindow.MaxEntries)
{
    public const int MaxEntries = 1 << 19;

    /// <summary>The offsets up to this one are those of <c>.</c> and <c>..</c>.</summary>
    private const long DotDotOffset = 2;

    private static readonly Comparer<Placed> ByOffset = Comparer<Placed>.Create((a, b) => a.Offset.CompareTo(b.Offset));

    private readonly List<Placed> _entries = [];

    /// <summary>The window has every name whose offset is above its start, and up to this.</summary>
    public long End { get; private set; } = long.MaxValue;

    public int Count => _entries.Count;

    public void Add(IEnumerable<ListedName> names)
    {
        _entries.AddRange(names.Select(name => new Placed(OffsetOf(name.Name.Span), name)).Where(entry => Covers(entry.Offset - 1)));
        if (_entries.Count > maxEntries + (maxEntries / 2))
        {
            Finish();
        }
    }

    public void Finish()
    {
        _entries.Sort(ByOffset);
        if (_entries.Count > maxEntries)
        {
            End = _entries[maxEntries - 1].Offset;
            _entries.RemoveAll(entry => entry.Offset > End);
        }
    }

    /// <summary>Whether the window has the names that come next after this offset.</summary>
    public bool Covers(long offset) => start <= offset && offset < End;

    /// <summary>
    /// The names after an offset, each with the offset from which the listing goes on. A listing that stops between two names with the same hash
    /// repeats the first, and so does not miss the second.
    /// </summary>
    public IEnumerable<(ListedName Entry, long Next)> After(long offset)
    {
        int at = _entries.BinarySearch(new Placed(offset, default), ByOffset);
        for (at = at < 0 ? ~at : at; at < _entries.Count; at++)
        {
            var (own, entry) = _entries[at];
            if (own > offset)
            {
                yield return (entry, at + 1 < _entries.Count && _entries[at + 1].Offset == own ? own - 1 : own);
            }
        }
    }

    /// <summary>Clients of an NFS export keep these offsets, so the hash must never change.</summary>
    private static long OffsetOf(ReadOnlySpan<byte> name)
    {
        if (name is [(byte)'.'] or [(byte)'.', (byte)'.'])
        {
            return name.Length;
        }

        Span<byte> hash = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(name, hash);
        return DotDotOffset + 1 + (long)(BinaryPrimitives.ReadUInt64LittleEndian(hash) >> 2);
    }

    private readonly record struct Placed(long Offset, ListedName Entry);
}
