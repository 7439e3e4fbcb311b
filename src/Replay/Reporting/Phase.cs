using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>The counters of a run at one moment.</summary>
internal sealed record Checkpoint(long Operations, long Waited, ClusterStatus Cluster);

/// <summary>The measures of one half of a run, as <see cref="RunResult"/> has them for the whole. They are JSON fields, so they only grow.</summary>
internal sealed record Phase(long Operations, double Offload, long StoreReads, IReadOnlyList<long> ServerMessages, long BalancerKeys)
{
    /// <summary>Null if the clients' caches answered everything.</summary>
    public double? Speedup => ServerMessages.Max() is > 0 and var busiest ? (double)Operations / busiest : null;

    /// <summary>For a cluster of today's servers, none of which has restarted.</summary>
    public static Phase Between(Checkpoint first, Checkpoint last)
    {
        long operations = last.Operations - first.Operations;
        return new Phase(
            operations,
            1 - ((double)(last.Waited - first.Waited) / operations),
            OnEachServer(status => status.StoreReads).Sum(),
            OnEachServer(status => status.Messages),
            last.Cluster.Balancer!.Keys - first.Cluster.Balancer!.Keys);

        List<long> OnEachServer(Func<ServerStatus, long?> counter) =>
            RunResult.OnEachServer(first.Cluster, last.Cluster, counter).ConvertAll(server => server.Value!.Value);
    }
}
