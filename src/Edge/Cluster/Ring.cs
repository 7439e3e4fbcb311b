using System.Buffers.Binary;
using System.IO.Hashing;
using System.Text;

namespace Bwmms.Edge;

/// <summary>
/// Assigns each file to an edge by consistent hashing. An edge's points depend only on its own address and capacity, so when an edge
/// joins or leaves, only the files that it gains or loses change owner.
/// </summary>
internal sealed class Ring
{
    // One point for each 20 MB of capacity. The lower bound keeps the shares even, and the upper bound keeps sorting the ring quick.
    private const long BytesPerPoint = 20_000_000;
    private const int LeastPoints = 64;
    private const int MostPoints = 100_000;

    private readonly ulong[] _points;
    private readonly string[] _owners;

    public Ring(IReadOnlyList<(string Address, long CapacityBytes)> edges)
    {
        Addresses = [.. edges.Select(edge => edge.Address)];
        var points = edges.SelectMany(edge => Enumerable.Range(0, PointsFor(edge.CapacityBytes))
            .Select(i => (Point: XxHash3.HashToUInt64(Encoding.UTF8.GetBytes(edge.Address), seed: i), edge.Address))).ToList();
        (_points, _owners) = ([.. points.Select(point => point.Point)], [.. points.Select(point => point.Address)]);
        Array.Sort(_points, _owners);
    }

    public IReadOnlyList<string> Addresses { get; }

    /// <summary>The edge that owns a file. Only the inode number is hashed, so a frozen version has the same owner as its file.</summary>
    public string OwnerOf(InodeKey key)
    {
        Span<byte> bytes = stackalloc byte[sizeof(ulong)];
        BinaryPrimitives.WriteUInt64LittleEndian(bytes, key.Ino);
        int at = Array.BinarySearch(_points, XxHash3.HashToUInt64(bytes));
        return _owners[(at < 0 ? ~at : at) % _owners.Length];
    }

    /// <summary>The fraction of all files that an edge owns.</summary>
    public double ShareOf(string address) => _points.Index().Where(point => _owners[point.Index] == address)
        .Sum(point => (double)unchecked(point.Item - _points[(point.Index + _points.Length - 1) % _points.Length])) / ulong.MaxValue;

    private static int PointsFor(long capacityBytes) => (int)Math.Clamp(capacityBytes / BytesPerPoint, LeastPoints, MostPoints);
}
