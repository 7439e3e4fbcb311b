using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// This server's replicas of names in directories that other servers host. With them it resolves a path without asking those hosts.
/// </summary>
/// <remarks>
/// 1. This server forwards a request, on a connection that is also a lock session.
/// 2. With its reply, the host grants an S lock on each name that the request passed through (see <see cref="NameLocks"/>). Replicas are
///    never requested.
/// 3. Later walks use a replica for as long as the session's lease is valid.
/// 4. Before the host removes, renames or replaces the name, it revokes the lock, and waits for the release or for the lease to expire.
///    So a replica that is in use is never stale.
/// </remarks>
internal sealed class NameReplicas(Incarnation self, ServerOptions options) : LockHolder(self.Node, new Home(self.Store.Id), options.Lease)
{
    private readonly Dictionary<Step, Replica> _replicas = [];
    private readonly LinkedList<Replica> _oldestFirst = new();
    private long _lastTick = self.Node.Clock.GetTimestamp();

    /// <summary>The classic design, which has no ranges, has no replicas either.</summary>
    public bool AreOn => options.ReplicatedNames > 0 && self.Table.Ranges.AreOn;

    public int Count => _replicas.Count;

    public IEnumerable<NameGrant> Usable => _oldestFirst.Where(replica => replica.Allows(LockMode.S)).Select(replica => replica.Grant);

    protected override Features Features => Features.NameReplicas;

    /// <summary>
    /// The replica of a name in a directory or, with an empty name, of a symbolic link's text. The result is valid only until the caller
    /// next awaits.
    /// </summary>
    public NameGrant? Find(InodeKey inode, ReadOnlyMemory<byte> name)
    {
        if (!_replicas.TryGetValue(new Step(inode, name), out var replica) || !replica.Allows(LockMode.S))
        {
            return null;
        }

        // Move a replica in the LRU at most once a tick. That is precise enough, and every walk uses the names near the root.
        if (replica.UsedAt != _lastTick)
        {
            _oldestFirst.Remove(replica.Place);
            _oldestFirst.AddLast(replica.Place);
            replica.UsedAt = _lastTick;
        }

        return replica.Grant;
    }

    public override void OnNotice(HoldSession session, Message notice)
    {
        self.Traffic.CountMessage();
        foreach (var grant in (notice as NameGrants)?.Items ?? [])
        {
            Accept(session, new Replica(this, grant), new LockGrant(grant.LockKey, LockMode.S, grant.Number));
        }

        while (_oldestFirst.Count > options.ReplicatedNames)
        {
            Evict(_oldestFirst.First!.Value);
        }
    }

    /// <summary>Releases the replicas that have been unused for that long, because each one keeps its directory in the host's MDT.</summary>
    public void EvictIdle(TimeSpan idleFor)
    {
        _lastTick = Node.Clock.GetTimestamp();
        while (_oldestFirst.First?.Value is { } oldest && Node.Clock.GetElapsedTime(oldest.UsedAt, _lastTick) >= idleFor)
        {
            Evict(oldest);
        }
    }

    private void Add(Replica replica)
    {
        // A replica of this name from a previous host may still be here, if its revoke or the end of its lease has not been handled yet.
        if (_replicas.TryGetValue(replica.Step, out var earlier))
        {
            Evict(earlier);
        }

        replica.UsedAt = _lastTick;
        _replicas.Add(replica.Step, replica);
        _oldestFirst.AddLast(replica.Place);
    }

    private void Evict(Replica replica)
    {
        Remove(replica);
        GiveBack(replica, LockMode.None);
    }

    private void Remove(Replica replica)
    {
        if (replica.Place.List is not null)
        {
            _oldestFirst.Remove(replica.Place);
            _replicas.Remove(replica.Step);
        }
    }

    private readonly record struct Step(InodeKey Inode, ReadOnlyMemory<byte> Name)
    {
        public bool Equals(Step other) => Inode == other.Inode && Name.Span.SequenceEqual(other.Name.Span);

        public override int GetHashCode() => Inode.GetHashCode() ^ NameComparer.Instance.GetHashCode(Name);
    }

    private sealed record Home(ulong StoreId) : IHome
    {
        public bool IsPastEdges => false;

        public string Address => throw new InvalidOperationException("Replicas are never asked for.");
    }

    private sealed class Replica(NameReplicas replicas, NameGrant grant) : HeldLock(grant.LockKey)
    {
        public NameGrant Grant => grant;

        public Step Step => new(grant.Inode, grant.Entry.Name);

        public LinkedListNode<Replica> Place => field ??= new(this);

        public long UsedAt { get; set; }

        public override void OnGrant(LockGrant grant) => replicas.Add(this);

        public override Task GiveUpAsync(LockMode keep)
        {
            replicas.Remove(this);
            return Task.CompletedTask;
        }

        public override void OnSettled()
        {
        }
    }
}
