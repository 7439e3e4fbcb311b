using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// One life of a server, from its row in the store to its fence. It owns the parts that a request passes through:
/// <see cref="Router"/>, then <see cref="Executor"/>, then the caches and the <see cref="GroupCommit"/>.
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

    /// <summary>A client or another server may still be caching under its locks.</summary>
    public bool HasLocksOut => Locks.Table.HeldKeys + NameLocks.Table.HeldKeys > 0;

    public NameCache Names { get; }

    public GroupCommit GroupCommit { get; }

    /// <summary>How new inodes are numbered depends on the ranges, which only the balancer can say.</summary>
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
    /// An <see cref="InodeRow.ClaimStamp"/> that no inode has had, so that the sweeper's count of rounds starts again, and a sweep that was meant
    /// for an earlier one does nothing. A time would not do: on a server whose clock is behind an inode's times, it stands still.
    /// </summary>
    public long NewClaimStamp() => 1 + ((((long)Id << 40) + _stampsGiven++) & ((1L << 62) - 1));

    /// <summary>What a reply tells a client of an inode, so that it can route by it. The classic design gives clients no hints.</summary>
    public ulong RoutingHint(InodeKey key) => Table.Ranges.AreOn ? key.Ino : 0;

    /// <summary>Keeps house until the lease is over or the server stops.</summary>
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
                // The last roster serves meanwhile, and the lease reports a store that stays away.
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

    /// <summary>Before it stops: gives its replicas back, and takes back those that others hold, if they answer soon.</summary>
    public async Task WithdrawAsync()
    {
        Replicas.EvictIdle(TimeSpan.Zero);
        await NameLocks.WithdrawAsync(Node.In(LeaseRules.RenewEvery(_options.Lease)));
        await Peers.CloseAsync();
    }

    /// <summary>In steps, with other work between them, and no more entries than there were at the start.</summary>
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
