using Bwmms.BalancerServer;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>How often a run did each thing. Every operation and flag has a count, so one that is never drawn shows as 0.</summary>
internal sealed class Coverage
{
    private static readonly RequestFlags[] EachFlag = [.. Enum.GetValues<RequestFlags>().Where(flag => flag != RequestFlags.None)];

    private readonly SimCluster _cluster;
    private readonly Dictionary<OpCode, long> _operations = Enum.GetValues<OpCode>().ToDictionary(operation => operation, _ => 0L);
    private readonly Dictionary<RequestFlags, long> _flags = EachFlag.ToDictionary(flag => flag, _ => 0L);
    private readonly HashSet<Gmdt> _tables = [];
    private long _namesGranted;
    private long _namesRevoked;
    private long _keysLent;
    private long _ordersBesideOldServers;
    private long _changesAtOwners;
    private long _changesPastOwners;
    private long _writeBacksRetried;
    private long _writeBacksResumed;
    private long _writersSpared;
    private long _locksOffered;
    private long _logsRelayed;
    private long _logsRetried;

    public Coverage(SimCluster cluster)
    {
        _cluster = cluster;
        cluster.Network.Arriving += delivery =>
        {
            if (delivery.Message is FsRequest request)
            {
                Count(request);
            }

            _namesGranted += (delivery.Message as NameGrants)?.Items.Count ?? 0;
            _namesRevoked += delivery.Message is LockRevoke && cluster.IsBetweenServers(delivery) ? 1 : 0;
            _writeBacksRetried += delivery.Operation is Write { ChangeTimeNs: > 0, IsRetry: true } ? 1 : 0;
            _writeBacksResumed += delivery.Operation is Write { Id.Floor: > uint.MaxValue } ? 1 : 0;
            _writersSpared += delivery.Message is Failure { Writer: not null } ? 1 : 0;
            _locksOffered += delivery.Message is LockGrant { IsOffer: true } ? 1 : 0;
            _logsRetried += delivery.Operation is ApplyLog { IsRetry: true } ? 1 : 0;
            _logsRelayed += delivery.Operation is ApplyLog && cluster.Edges.Exists(edge => edge.Name == delivery.Sender) ? 1 : 0;
            _keysLent += delivery.Message is LentKey ? 1 : 0;
            _changesAtOwners += delivery is { Message: Forward, Operation.ChangesContents: true } && cluster.IsBetweenEdges(delivery) ? 1 : 0;
            _changesPastOwners += delivery.Message is CacheOrder { Action: CacheAction.Invalidate, LeavesContents: false } order
                && IsOwner(delivery.Receiver, order.Key) ? 1 : 0;
            if (delivery.Message is Orders && cluster.Leader is { Table: var table })
            {
                _tables.Add(table);
                _ordersBesideOldServers += table is { Ranges.AreAuto: true, OldServers: > 0 } ? 1 : 0;
            }
        };
    }

    /// <summary>The requests that reached a server or an edge. Sweeps start on a server, so those are counted as they commit.</summary>
    public Dictionary<string, long> Operations => _operations.ToDictionary(
        pair => pair.Key.Label(), pair => pair.Key == OpCode.Sweep ? _cluster.History.Claims.Sweeps : pair.Value);

    public Dictionary<string, long> Flags => _flags.ToDictionary(pair => pair.Key.ToString(), pair => pair.Value);

    /// <summary>What only some runs get to.</summary>
    public Dictionary<string, long> Events => new()
    {
        ["WriteLostAtFailover"] = _cluster.Replication.LostWrites,
        ["LocksExpired"] = _cluster.History.Claims.ExpiredLocks,
        ["OrphanSwept"] = _cluster.History.Claims.SweptOrphans,
        ["CloseToOpenAnswer"] = _cluster.Clients.Where(client => client.Site is not null).Sum(client => client.Answered),
        ["ChangeForwardedToOwner"] = _changesAtOwners,
        ["ChangeMadePastOwner"] = _changesPastOwners,
        ["WriteBackRetried"] = _writeBacksRetried,
        ["WriteBackResumedFromLog"] = _writeBacksResumed,
        ["StrandedWriterSpared"] = _writersSpared,
        ["NewFileLockOffered"] = _locksOffered,
        ["ChangeLogged"] = _cluster.History.Logs.Sum(log => log.Count),
        ["LoggedChangeLost"] = _cluster.History.Logs.Sum(log => log.Lost),
        ["LogRetried"] = _logsRetried,
        ["LogRelayed"] = _logsRelayed,
        ["NameGranted"] = _namesGranted,
        ["NameRevoked"] = _namesRevoked,
        ["KeyLent"] = _keysLent,
        ["RangeSplit"] = _tables.Sum(table => table.Splits),
        ["RangesMerged"] = _tables.Sum(table => table.Merges),
        ["SplitOrMergeLost"] = _tables.Sum(table => table.ReshapingsUndone),
        ["OrdersBesideOldServer"] = _ordersBesideOldServers,
    };

    private bool IsOwner(string edge, InodeKey key) =>
        _cluster.Edges.Exists(machine => machine.Name == edge && machine.Edge?.Peers.Ring.OwnerOf(key) == machine.Address);

    private void Count(FsRequest request)
    {
        _operations[request.Operation]++;
        foreach (var flag in EachFlag)
        {
            _flags[flag] += request.Has(flag) ? 1 : 0;
        }
    }
}
