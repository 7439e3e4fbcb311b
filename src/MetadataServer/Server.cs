using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// The metadata server process. It listens on one address, and serves it with one <see cref="Incarnation"/> after another. All cached state
/// belongs to the incarnation, so a server that is fenced drops the whole incarnation and joins again.
/// </summary>
internal sealed class Server : IRequestHandler, IAsyncDisposable
{
    private readonly Node _node;
    private readonly Node _leaseNode;
    private readonly IStore _store;
    private readonly ServerOptions _options;
    private readonly Steering _steering;
    private readonly Acceptor _acceptor;
    private readonly TaskCompletionSource _joined = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _stopped = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <exception cref="IOException">The address cannot be used.</exception>
    public Server(Node node, IStore store, ServerOptions options)
    {
        (_node, _leaseNode, _store, _options) = (node, node.Fork(), store, options);
        _steering = new Steering(options.Capacity);
        _acceptor = new Acceptor(node, options.Listen, this);
        node.Spawn(RunAsync);
    }

    public string Listening => _acceptor.Address;

    public string Address => NetworkAddress.Advertised(_options.Advertise, Listening);

    public int Connections => _acceptor.Connections;

    public Node Node => _node;

    public ulong StoreId => _store.Id;

    /// <summary>Completes when the first incarnation has its row in the store, and so takes requests.</summary>
    public Task Ready => _joined.Task;

    /// <summary>Null between incarnations.</summary>
    public Incarnation? Current { get; private set; }

    /// <summary>Null between incarnations. Read it on the strand.</summary>
    public ServerStatus? Status => Current?.Status;

    public Latencies Latencies { get; } = new();

    /// <summary>Whether this server is that incarnation, and its lease is valid. Safe to call from any thread.</summary>
    public bool HasLeaseAs(uint incarnation) => Current is { Lease.IsValid: true } self && self.Id == incarnation;

    public ValueTask<Message> HandleAsync(InboundConnection connection, Message request, Deadline deadline) => (request, Current) switch
    {
        (_, null) => new(Failure.Unavailable($"{Address} is joining the cluster")),
        (FsRequest fs, { } self) => ServeAsync(self, Operation.Of(fs), deadline),
        (Forward forward, { } self) => self.Router.ServeForwardAsync(connection, forward, deadline),
        (BorrowKey, { Keys: TreeKeyAllocator keys }) => keys.LendAsync(),
        (MembersQuery, { } self) => self.Operator.ListMembersAsync(),
        (StatusQuery query, { } self) => query.WholeCluster ? self.Operator.GatherStatusAsync(deadline) : new(self.Status),
        (DropCaches drop, { } self) => self.Operator.DropCachesAsync(drop.WholeCluster, deadline),
        (Steer steer, { } self) => self.Operator.SteerAsync(steer, deadline),
        (Pin pin, { } self) => self.Operator.PinAsync(pin, deadline),
        _ => new(Failure.Unsupported(request)),
    };

    public bool HandleNotice(InboundConnection connection, Message notice)
    {
        if (Current is null)
        {
            connection.Close(Failure.Unavailable($"{Address} is joining the cluster"));
        }

        Current?.Traffic.CountMessage();
        return LocksOf(connection)?.Hear(connection, notice) ?? true;
    }

    public void OnClosed(InboundConnection connection) => LocksOf(connection)?.OnClosed(connection);

    /// <summary>Hands the hosted keys to the other servers. It waits for at most one lease.</summary>
    public async Task DrainAsync()
    {
        await _node.Strand.Enter();
        _steering.IsDraining = true;
        for (var deadline = _node.In(_options.Lease); !deadline.HasPassed && !_node.IsStopping && Current is { Balancer.IsAttached: true } self;)
        {
            self.Balancer.SetDraining(true);
            if (!self.HasLocksOut && (self.Peers.Roster?.Members.Count is null or 1 || self.Table.Statistics.UnusedHosted == 0))
            {
                return;
            }

            await _node.Delay(LeaseRules.PollEvery(_options.Lease) / 4);
        }
    }

    /// <summary>Leaves the cluster, so that the balancer can grant this server's keys again without waiting for its lease to expire.</summary>
    public async ValueTask DisposeAsync()
    {
        _node.Spawn(async () =>
        {
            await (Current?.WithdrawAsync() ?? Task.CompletedTask);
            _leaseNode.Strand.Post(_leaseNode.Stop);
            _acceptor.Dispose();
            Current?.End();
            _node.Stop();
        });
        await _stopped.Task;
    }

    /// <summary>Other servers hold locks on names, and clients and edges hold locks on inodes. Each kind has its own table.</summary>
    private LockTable? LocksOf(InboundConnection connection) =>
        connection.Features.HasFlag(Features.NameReplicas) ? Current?.NameLocks.Table : Current?.Locks.Table;

    private ValueTask<Message> ServeAsync(Incarnation self, Operation operation, Deadline deadline)
    {
        long start = _node.CoarseTimestamp;
        self.Traffic.CountMessage();
        var answer = self.Router.RunAsync(operation, deadline);
        return answer.IsCompletedSuccessfully ? new(Count(self, operation, start, answer.Result)) : CountAsync(self, operation, start, answer);
    }

    private async ValueTask<Message> CountAsync(Incarnation self, Operation operation, long start, ValueTask<Message> answer) =>
        Count(self, operation, start, await answer);

    private Message Count(Incarnation self, Operation operation, long start, Message answer)
    {
        self.Traffic.CountAnswer(waited: answer is not FsReply { Waited: false });
        Latencies.Record(operation.Code, _node.Clock.GetElapsedTime(start));
        return answer;
    }

    private async Task RunAsync()
    {
        try
        {
            for (int failures = 0; !_node.IsStopping;)
            {
                try
                {
                    await LiveOnceAsync();
                    failures = 0;
                }
                catch (StoreException error)
                {
                    if (failures == 0)
                    {
                        _node.Log.StoreFailed(error.Message);
                    }

                    await _node.BackOff(failures++);
                }
            }
        }
        finally
        {
            _stopped.SetResult();
        }
    }

    private async Task LiveOnceAsync()
    {
        var firstLease = _node.In(_options.Lease);
        uint id = await _store.JoinAsync(Address, _options.Lease);
        var lease = new Lease(_leaseNode, _store, id, _options.Lease, firstLease);
        var incarnation = Current = new Incarnation(_node, _store, _options, lease, _steering);
        _node.Log.Joined(id, Address);
        _joined.TrySetResult();

        await incarnation.RunAsync();
        Current = null;
        if (!_node.IsStopping)
        {
            _node.Log.Fenced(id);
        }

        // Leaving frees the keys at once, so with locks still out the lease must expire instead. Otherwise:
        // 1. This server leaves, while a holder's lease is still valid.
        // 2. Another server becomes the host, knows nothing of the lock, and changes the inode.
        // 3. The holder serves the old state from its cache.
        if (!incarnation.HasLocksOut)
        {
            await _store.LeaveAsync(id);
        }
    }
}
