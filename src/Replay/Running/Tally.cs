using System.Runtime.InteropServices;
using Bwmms.Protocol;
using HdrHistogram;

namespace Bwmms.Replay;

internal sealed record Mismatch(string File, long Line, string Operation, string Path, string Recorded, string Replayed);

/// <summary>The results of a run, as the replay's clients see them. Safe for concurrent callers.</summary>
internal sealed class Tally(Profile? profile)
{
    private const int MaxExamples = 5;
    private const int DirectoriesKept = 12;
    private static readonly TimeSpan LongestLatency = TimeSpan.FromHours(1);

    private readonly Lock _lock = new();
    private readonly LongHistogram _latencyTicks = new(LongestLatency.Ticks, numberOfSignificantValueDigits: 3);

    public long Operations { get; private set; }

    public long Waited { get; private set; }

    public long Mismatches { get; private set; }

    public List<Mismatch> MismatchExamples { get; } = [];

    public Failures Failures { get; } = new();

    /// <summary>How many operations each server finished. Operations that a client answered itself are not counted.</summary>
    public Dictionary<uint, long> FinishedBy { get; } = [];

    /// <summary>Returns the number of operations recorded so far. <paramref name="latency"/> is null under the memory engine.</summary>
    public long Record(in TraceOperation operation, long index, FsReply reply, bool waited, TimeSpan? latency)
    {
        lock (_lock)
        {
            profile?.Record(operation, index, waited, reply.FinishedBy);
            Waited += waited ? 1 : 0;
            if (reply.FinishedBy != 0)
            {
                CollectionsMarshal.GetValueRefOrAddDefault(FinishedBy, reply.FinishedBy, out _)++;
            }

            if (latency is { Ticks: var ticks })
            {
                _latencyTicks.RecordValue(Math.Min(ticks, LongestLatency.Ticks));
            }

            string result = reply.Errno == Errno.Ok ? TraceOperation.Ok : reply.Errno.ToString();
            if (operation.Result.Length > 0 && operation.Result != result && ++Mismatches <= MaxExamples)
            {
                MismatchExamples.Add(
                    new Mismatch(operation.File, operation.Line, TraceOperation.NameOf(operation.Verb), operation.Path, operation.Result, result));
            }

            if (operation.Result.Length == 0 && reply.Errno != Errno.Ok)
            {
                Failures.Add(operation, reply.Errno);
            }

            return ++Operations;
        }
    }

    public RunDetail? Detail(IEnumerable<uint> servers, long[]? keysByCause) => profile is null ? null : new RunDetail(
        profile.Stretches,
        profile.Directories.Hottest(DirectoriesKept),
        profile.DirectoriesByServer.ToDictionary(
            server => server.Key, server => new ServerWork(server.Value.Operations, server.Value.Hottest(DirectoriesKept))),
        [.. servers.Union(FinishedBy.Keys).Order().Select(server => KeyValuePair.Create(server, FinishedBy.GetValueOrDefault(server)))],
        [.. ((double[])[50, 90, 99, 99.9]).Select(percentile => (percentile, LatencyMicros(percentile)))],
        keysByCause);

    public double LatencyMicros(double percentile) =>
        _latencyTicks.TotalCount == 0 ? 0 : (double)_latencyTicks.GetValueAtPercentile(percentile) / TimeSpan.TicksPerMicrosecond;
}
