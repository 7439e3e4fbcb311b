using Bwmms.BalancerServer;
using Bwmms.Edge;
using Bwmms.MetadataServer;
using Bwmms.Protocol;

namespace Bwmms.Cli;

/// <summary>One figure for <c>/metrics</c>. A counter only grows, or starts again from zero.</summary>
internal sealed record Figure(string Name, string Help, long Value, bool IsCounter = false, string? Server = null);

/// <summary>A process at one moment. <paramref name="Unready"/> says why it should not be sent work.</summary>
internal sealed record Vitals(string? Unready, IReadOnlyList<Figure> Figures)
{
    public IReadOnlyList<(string Server, LatencyHistogram Histogram)> Latencies { get; init; } = [];

    public static Task<Vitals> OfAsync(Server server) => server.Node.ReadAsync(() =>
    {
        var status = server.Status ?? new ServerStatus(0, false, false, 0, default, 0, 0, 0);
        Figure[] figures =
        [
            new("mds_has_lease", "1 while the server's lease holds", status.HasLease ? 1 : 0),
            new("mds_has_balancer", "1 while it has a session with the balancer", status.HasBalancer ? 1 : 0),
            new("mds_draining", "1 while it is being drained", status.IsDraining ? 1 : 0),
            new("mds_incarnation", "Changes each time that it joins", status.Incarnation),
            new("mds_connections", "Connections that it has accepted", server.Connections),
            new("mds_operations", "Operations that it finished", status.Finished, IsCounter: true),
            new("mds_requests", "Requests from clients that it answered", status.Requests ?? 0, IsCounter: true),
            new("mds_requests_waited", "Those that waited for the balancer on any server, or were not served", status.Waited ?? 0, IsCounter: true),
            new("mds_messages", "Requests, forwards, replies to forwards and lock messages that it received", status.Messages ?? 0, IsCounter: true),
            new("mds_store_reads", "Reads of the store that requests caused", status.StoreReads ?? 0, IsCounter: true),
            new("mds_forwards", "Requests that it sent on to another server", status.Forwards, IsCounter: true),
            new("mds_cached_names", "Directory entries in its cache", status.CachedNames),
            new("mds_replicated_names", "Names in other servers' directories that it holds replicas of", status.ReplicatedNames ?? 0),
            new("mds_locked_inodes", "Inodes that clients hold cache locks on", status.LockedInodes),
            new("mds_lock_messages", "Cache lock messages, received and sent", status.LockMessages, IsCounter: true),
            new("mdt_capacity", "Entries that the MDT may keep", status.Capacity),
            new("mdt_in_use", "Entries in use", status.Table.InUse),
            new("mdt_unused_hosted", "Unused entries that are hosted here", status.Table.UnusedHosted),
            new("mdt_unused_hints", "Unused hints", status.Table.UnusedUnhosted),
            new("mdt_hits", "Lookups that found an entry", status.Table.Hits, IsCounter: true),
            new("mdt_misses", "Lookups that did not", status.Table.Misses, IsCounter: true),
            new("mdt_evictions", "Entries evicted", status.Table.Evictions, IsCounter: true),
        ];
        return new Vitals(StatusView.StateOf(status) is not "up" and var state ? state : null,
            [.. figures.Select(figure => figure with { Server = server.Address })])
        {
            Latencies = [.. server.Latencies.Snapshot().Select(histogram => (server.Address, histogram))],
        };
    });

    public static Task<Vitals> OfAsync(Balancer balancer) => balancer.Node.ReadAsync(() =>
    {
        var status = balancer.Status;
        return new Vitals(!balancer.HasStore ? "no store" : status is { IsRecovering: true } ? "recovering" : null,
        [
            new("balancer_leading", "1 for the leader, 0 for a standby", status is null ? 0 : 1),
            new("balancer_term", "The term that it leads", status?.Term ?? 0),
            new("balancer_servers", "Servers that have reported to it", balancer.AttachedServers),
            new("balancer_grants", "Keys and ranges in the GMDT", status?.ActiveKeys ?? 0),
            new("balancer_ranges", "Ranges in the GMDT", status?.Ranges ?? 0),
            new("balancer_old_servers", "Servers of release 0.1.0, which keep auto from sizing ranges", status?.OldServers ?? 0),
            new("balancer_splits", "Ranges that it split", status?.Splits ?? 0, IsCounter: true),
            new("balancer_merges", "Merges of ranges", status?.Merges ?? 0, IsCounter: true),
            new("balancer_messages", "Frames received from servers", status?.Messages ?? 0, IsCounter: true),
            new("balancer_keys", "Keys and ranges in those frames", status?.Keys ?? 0, IsCounter: true),
            new("balancer_migrations", "Keys that changed host while active", status?.Migrations ?? 0, IsCounter: true),
        ]);
    });

    public static Task<Vitals> OfAsync(EdgeServer edge) => edge.Node.ReadAsync(() =>
    {
        var status = new EdgeStatus(edge);
        var (memory, disk) = (status.Memory, status.Disk!);

        // Trouble with the disk leaves an edge ready: it still answers correctly, and its site would be worse off without it.
        return new Vitals(status.IsStopping ? "stopping" : status.HasUpstream ? null : "no servers",
        [
            new("edge_peers", "Edges on its ring, with itself", status.Peers),
            new("edge_requests", "Requests from the site", status.Requests, IsCounter: true),
            new("edge_wan_requests", "Requests that it sent to the servers", status.WanRequests, IsCounter: true),
            new("edge_wan_lock_messages", "Lock requests and releases that it sent to the servers", status.WanLockMessages, IsCounter: true),
            new("edge_wan_fetched_bytes", "Contents that its tiers fetched", status.FetchedBytes, IsCounter: true),
            new("edge_site_lock_messages", "Lock messages with the site's clients, received and sent", status.SiteLockMessages, IsCounter: true),
            new("edge_locked_inodes", "Inodes that it has cached under a lock", status.LockedInodes),
            new("edge_dirty_bytes", "Writes that have not reached the servers", status.DirtyBytes),
            new("edge_has_servers", "1 while the servers answer", status.HasUpstream ? 1 : 0),
            new("edge_log_bytes", "In the log of held writes", status.LogBytes),
            new("edge_log_failing", "1 while the log cannot be written, so that each close waits for the WAN", status.IsLogFailing ? 1 : 0),
            new("edge_unreported_losses", "Losses of writes that no cache sync has reported yet", status.UnreportedLosses),
            new("edge_memory_bytes", "In the memory tier", memory.UsedBytes),
            new("edge_memory_hits", "Reads that the memory tier had", memory.Hits, IsCounter: true),
            new("edge_memory_misses", "Reads that it loaded a file for", memory.Misses, IsCounter: true),
            new("edge_disk_bytes", "In the disk tier", disk.UsedBytes),
            new("edge_disk_hits", "Reads that the disk tier had", disk.Hits, IsCounter: true),
            new("edge_disk_misses", "Reads that it did not", disk.Misses, IsCounter: true),
            new("edge_disk_evictions", "Blobs evicted", disk.Evictions, IsCounter: true),
            new("edge_disk_damaged", "Blobs dropped because they were damaged or missing", disk.Damaged, IsCounter: true),
            new("edge_disk_limit_bytes", "What the disk tier may hold, given the room on its disk", disk.LimitBytes),
            new("edge_disk_full", "1 while the disk keeps the tier below its size", disk.Full ? 1 : 0),
            new("edge_disk_failing", "1 while the disk is failing, and nothing is added to the tier", disk.Failing ? 1 : 0),
            new("edge_disk_errors", "Operations on the disk or the index that failed", disk.Errors, IsCounter: true),
            new("edge_disk_rebuilds", "Repairs after blobs or the index were lost", disk.Rebuilds, IsCounter: true),
        ]);
    });

    public static async Task<Vitals> OfAsync(LocalCluster cluster)
    {
        var parts = await Task.WhenAll(cluster.Servers.Select(OfAsync).Append(OfAsync(cluster.Balancer)));
        return new Vitals(Array.Find(parts, part => part.Unready is not null)?.Unready, [.. parts.SelectMany(part => part.Figures)])
        {
            Latencies = [.. parts.SelectMany(part => part.Latencies)],
        };
    }
}
