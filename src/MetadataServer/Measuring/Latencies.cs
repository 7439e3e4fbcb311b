using System.Numerics;
using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>
/// How long one kind of operation took. Each call is counted in the first bucket whose <see cref="UpperBound"/> it does not exceed.
/// </summary>
internal sealed record LatencyHistogram(OpCode Operation, long[] Buckets, TimeSpan Sum)
{
    /// <summary>
    /// The number of bounds. They double from about 13 microseconds to about 27 seconds, and one more bucket counts all slower calls.
    /// </summary>
    public const int Bounds = 22;

    private const int FirstBoundBits = 7;

    public static TimeSpan UpperBound(int bucket) => TimeSpan.FromTicks(1L << (FirstBoundBits + bucket));

    public static int BucketOf(TimeSpan latency) =>
        Math.Min(BitOperations.Log2(((ulong)Math.Max(latency.Ticks - 1, 0) >> (FirstBoundBits - 1)) | 1), Bounds);
}

/// <summary>For each kind of operation, the time from a client's request to this server's answer. The counts last across incarnations.</summary>
internal sealed class Latencies
{
    private readonly long[]?[] _buckets = new long[byte.MaxValue + 1][];
    private readonly long[] _sumTicks = new long[byte.MaxValue + 1];

    public void Record(OpCode operation, TimeSpan latency)
    {
        (_buckets[(byte)operation] ??= new long[LatencyHistogram.Bounds + 1])[LatencyHistogram.BucketOf(latency)]++;
        _sumTicks[(byte)operation] += latency.Ticks;
    }

    /// <summary>A copy of the histograms, for the kinds of operation that have been served.</summary>
    public List<LatencyHistogram> Snapshot() =>
    [
        .. from operation in Enum.GetValues<OpCode>()
           let buckets = _buckets[(byte)operation]
           where buckets is not null
           select new LatencyHistogram(operation, [.. buckets], TimeSpan.FromTicks(_sumTicks[(byte)operation])),
    ];
}
