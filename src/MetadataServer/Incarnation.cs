using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// One life of a server, from when it adds its row to the store until it leaves or is fenced. It owns the parts that an operation passes
/// through: <see cref="Router"/>, then <see cref="Executor"/>, then the caches and the <see cref="GroupCommit"/>.
/// </summary>
internal sealed class Incarnation
{
    private const int EvictionsPerStep = 1024;
    private const int ShrinkStepsPerPoll = 64;

    private readonly ServerOptions _options;
    private long _stampsGiven;

    public Incarnation(Node node, IStore store, ServerOptions options, Lease lease, Steering steering)
    {
        (Node, Store, _options, Lease, Steering) = (node, store, options, lease, steering);
        Reader = new StoreReader(store);
        Locks = new HostedLocks(this, options.Lease);
        NameLocks = new NameLocks(this, options.Lease);
        Replicas = new NameReplicas(this, options);
        Walk = new CachedWalk(this);
        Balancer = new BalancerLink(node, store.Id, options.Lease, new TableOptions
        {
            LocalHost = Id,
            Capacity = steering.Capacity,
            HostedShare = options.HostedShare,
            HasOneLru = options.HasOneLru,
            Clock = node.Clock,
            Observer = options.Observer,
        })
        {
            Sent = options.SentToBalancer,
            Recalled = OnRecall,
        };
        Pins = new Pins(node, Reader, options.Lease);
        Peers = new Peers(node, store, Pins, Replicas);
        Names = new NameCache(options.CachedNames);
        GroupCommit = new GroupCommit(node, store, lease);
        Executor = new Executor(this);
        Router = new Router(this);
        Operator = new OperatorRequests(this);
        node.Spawn(new Sweeper(this, options.Lease).RunAsync);
    }

    public uint Id => Lease.Incarnation;

    public Node Node { get; }

    public IStore Store { get; }

    public StoreReader Reader { get; }

    public Traffic Traffic { get; } = new();

    public Lease Lease { get; }

    public BalancerLink Balancer { get; }

    public MetadataTable Table => Balancer.Table;

    public Steering Steering { get; }

    public Pins Pins { get; }

    public Peers Peers { get; }

    public HostedLocks Locks { get; }

    public NameLocks NameLocks { get; }

    public NameReplicas Replicas { get; }

    public CachedWalk Walk { get; }

    /// <summary>Whether a client or another server may still be caching under a lock that this incarnation granted.</summary>
    public bool HasLocksOut => Locks.Table.HeldKeys + NameLocks.Table.HeldKeys > 0;

    public NameCache Names { get; }

    public ClosingOwners Closing => field ??= new(Node);

    public GroupCommit GroupCommit { get; }

    /// <summary>Numbers new inodes. The scheme depends on the balancer's kind of ranges, so the allocator is replaced when that changes.</summary>
    public IKeyAllocator Keys => field = field?.Ranges == Table.Ranges ? field
        : Table.Ranges.AreAuto ? new TreeKeyAllocator(this, _options)
        : new KeyAllocator(Node, Store, Table, _options.KeysPerReservation);

    public Executor Executor { get; }

    public Router Router { get; }

    public OperatorRequests Operator { get; }

    public ServerStatus Status =>
        new(Id, Lease.IsValid, Balancer.IsAttached, Steering.Capacity, Table.Statistics, Names.Count, Traffic.Finished, Router.Forwards)
        {
            IsDraining = Steering.IsDraining,
            LockedInodes = (uint)Locks.Table.HeldKeys,
            LockMessages = Locks.Table.Messages,
            Requests = Traffic.Requests,
            Waited = Traffic.Waited,
            Messages = Traffic.Messages,
            StoreReads = Reader.Reads,
            ReplicatedNames = Replicas.Count,
        };

    /// <summary>
    /// Returns an <see cref="InodeRow.ClaimStamp"/> that no inode has had. A new stamp restarts the sweeper's count of rounds, and voids any
    /// sweep that was sent for the old stamp.
    /// </summary>
    /// <remarks>
    /// A time would not do as the stamp. <see cref="Transaction.NowNs"/> stands still on a server whose clock is behind the inode's times.
    /// </remarks>
    public long NewClaimStamp() => 1 + ((((long)Id << 40) + _stampsGiven++) & ((1L << 62) - 1));

    /// <summary>The inode number that a reply gives the client to route by. It is 0 in the classic design, which gives clients no hints.</summary>
    public ulong RoutingHint(InodeKey key) => Table.Ranges.AreOn ? key.Ino : 0;

    /// <summary>
    /// The housekeeping loop: reads the roster, evicts idle entries and trims locks, until the incarnation ends or the server stops.
    /// </summary>
    public async Task RunAsync()
    {
        while (!Lease.IsOver && !Balancer.IsOutdated && !Balancer.IsCutOff && !Node.IsStopping)
        {
            try
            {
                Balancer.Observe((await Peers.RefreshAsync()).Balancer);
            }
            catch (StoreException)
            {
                // The last roster stays in use. If the store remains unreachable, the lease reports that.
            }

            Balancer.SetDraining(Steering.IsDraining);
            await EvictIdleAsync(Steering.IsDraining ? TimeSpan.Zero : _options.IdleAfter);
            for (int step = 0; step < ShrinkStepsPerPoll && Table.Resize(Steering.Capacity, EvictionsPerStep) == EvictionsPerStep; step++)
            {
                await Node.Strand.Enter();
            }

            Replicas.EvictIdle(_options.IdleAfter);
            NameLocks.Tick();
            Locks.Tick();

            // The balancer fences a server that owes it a release and stays silent, so a hand-over that waits for a holder shows signs of life.
            if (Locks.HandingOver + NameLocks.HandingOver > 0)
            {
                Balancer.SendState();
            }

            Balancer.Tick();
            await Node.Delay(LeaseRules.PollEvery(_options.Lease));
        }

        End();
        await EvictIdleAsync(TimeSpan.Zero);
    }

    public void End()
    {
        Lease.End();
        Balancer.Close();
        Node.Run(Peers.CloseAsync);
        Locks.Table.Close();
        NameLocks.Table.Close();
    }

    /// <summary>
    /// Prepares to stop. Releases this server's replicas, revokes those that other servers hold, and waits briefly for their releases.
    /// </summary>
    public async Task WithdrawAsync()
    {
        Replicas.EvictIdle(TimeSpan.Zero);
        await NameLocks.WithdrawAsync(Node.In(LeaseRules.RenewEvery(_options.Lease)));
        await Peers.CloseAsync();
    }

    /// <summary>
    /// Evicts in steps, and lets other work run between them. It evicts about as many entries as were unused at the start, at most, so it ends
    /// even under load.
    /// </summary>
    public async Task EvictIdleAsync(TimeSpan idleFor)
    {
        var before = Table.Statistics;
        int left = before.UnusedHosted + before.UnusedUnhosted;
        for (; left > 0 && Table.EvictIdle(idleFor, EvictionsPerStep) == EvictionsPerStep; left -= EvictionsPerStep)
        {
            await Node.Strand.Enter();
        }
    }

    private void OnRecall(InodeKey key)
    {
        Locks.OnRecall(key);
        NameLocks.RevokeIfLeaving(key);
    }
}
