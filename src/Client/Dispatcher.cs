using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>The cluster, as a cache sees it.</summary>
internal interface IUpstream : IHome
{
    ulong ClientId { get; }

    /// <summary>The servers' lease.</summary>
    TimeSpan Lease { get; }

    EndpointKind EndpointKind { get; }

    /// <summary>
    /// Returns the reply, or the last <see cref="Failure"/> once time is up. The first try goes <paramref name="via"/> that
    /// connection.
    /// </summary>
    Task<Message> CallAsync(IRequest request, OutboundConnection? via = null);
}

/// <summary>
/// Gets each request answered. The first try goes to the server that <see cref="DirectRoutes"/> suggests. All else goes to the client's own
/// server, which it stays with until that fails; it then tries the others in turn, those that the cluster has told it of included.
/// Every try of a change carries the same id, so the change happens once.
/// </summary>
internal sealed class Dispatcher(Node node, IReadOnlyList<string> given, ClientOptions options) : IUpstream
{
    // Else each of many callers that are refused together would open a connection of its own.
    private static readonly TimeSpan ShortestStay = TimeSpan.FromMilliseconds(100);

    // Changes that have not ended, oldest first.
    private readonly LinkedList<long> _openChanges = new();
    private List<string> _addresses = [.. given];
    private OutboundConnection? _connection;
    private OutboundConnection? _answered;
    private Deadline _keepUntil = node.In(TimeSpan.Zero);
    private long _lastSequence;
    private List<string> _edges = [];
    private bool _seeksEdge;

    // Null until servers have answered, and behind an edge, which does its own routing.
    private DirectRoutes? _routes;

    /// <summary>What ends the calls of a client that has been closed.</summary>
    public static Failure Disposed { get; } = Failure.Unavailable("the client has been disposed");

    public ulong ClientId { get; } = (ulong)node.Random.NextInt64();

    public TimeSpan Lease { get; private set; } = LeaseRules.Default;

    public EndpointKind EndpointKind { get; private set; }

    /// <summary>In the order in which they are tried.</summary>
    public IReadOnlyList<string> Addresses => _addresses;

    public string Address => Connection().Address;

    /// <summary>If it is not, asking makes it try the next address.</summary>
    public bool IsConnected => Connection() == _answered;

    public ulong StoreId => _connection?.StoreId ?? 0;

    private TimeSpan FailoverTimeout => options.FailOverAfter < options.Timeout ? options.FailOverAfter : options.Timeout;

    /// <summary>Tries each given address, and returns null as soon as one answers, or else why none did.</summary>
    public async Task<Failure?> ConnectAsync()
    {
        await node.Strand.Enter();
        List<string> reasons = [];
        var code = FailureCode.Unavailable;
        foreach (string address in given)
        {
            var connection = _connection = new OutboundConnection(node, address);
            var reply = await LearnMembersAsync(connection, node.In(options.Timeout).AtMost(options.FailOverAfter * 2));

            // A server that is joining, or has lost its store for a moment, is there all the same.
            if (reply is Members || (reply is Failure { Code: FailureCode.Unavailable } && connection.Closed is null))
            {
                return null;
            }

            code = reply is Failure { Code: FailureCode.Denied } ? FailureCode.Denied : code;
            string reason = Failure.Describe(reply);
            reasons.Add(reason.StartsWith(address, StringComparison.Ordinal) ? reason : $"{address}: {reason}");
            connection.Close(reason);
        }

        return new Failure(code, string.Join("; ", reasons));
    }

    public Task<Message> CallAsync(IRequest request, OutboundConnection? via = null)
    {
        var call = new AwaitedCall(this, request) { Connection = via is { Closed: null } ? via : null };
        call.Start();
        return call.Task;
    }

    public string? HintFor(InodeKey key) => _routes?.For(key)?.Address;

    public void Learn(LockGrant grant) => _routes?.Learn(grant);

    public async Task CloseAsync()
    {
        await node.Strand.Enter();
        _routes?.Close(Disposed.Reason);
        _connection?.Close(Disposed.Reason);
        node.Stop();
    }

    /// <summary>The first try needs no task and no state machine, which would cost more than the rest of a cached read.</summary>
    private void Start(Call call)
    {
        if (node.IsStopping)
        {
            call.End(Disposed);
            return;
        }

        // One that has an id is another client's, and is only being passed on.
        if (call.Request is Operation { IsChange: true, Id.Client: 0 } change)
        {
            call.Open = _openChanges.AddLast(++_lastSequence);
            call.Request = change with { Id = new ChangeId(ClientId, _lastSequence, _openChanges.First!.Value) };
        }

        // A connection that carries locks is closed as soon as its lease fails, so on that a slow answer is only slow.
        call.FirstWait = call.Connection is not null && options.Timeout / 2 > FailoverTimeout ? options.Timeout / 2 : FailoverTimeout;
        call.FirstTry = node.CoarselyIn(call.FirstWait);
        call.Connection ??= (call.Request is Operation operation ? _routes?.For(operation) : null) ?? Connection();
        call.Connection.Start(call.Request.ToMessage(), call.FirstTry, call);
    }

    private void OnFirstReply(Call call, Message reply)
    {
        if (reply is Failure { IsFinal: false } failure)
        {
            _routes?.OnFailure(call.Connection!);
            RetryLater(call, failure);
        }
        else
        {
            End(call, reply);
        }
    }

    private void RetryLater(Call call, Failure failure) => node.Spawn(async () => End(call, await RetryAsync(call, failure)));

    private void End(Call call, Message reply)
    {
        if (call.Open is { } open)
        {
            _openChanges.Remove(open);
        }

        if (call.Request is Operation operation && reply is FsReply result)
        {
            _routes?.Learn(operation, result);
        }

        call.End(reply);
    }

    private async Task<Message> RetryAsync(Call call, Failure failure)
    {
        var deadline = node.In(call.FirstTry.Remaining + options.Timeout - call.FirstWait);
        var (request, connection, cause) = (((call.Request as Operation)?.AsRetry() ?? call.Request).ToMessage(), call.Connection!, failure);
        for (int attempt = 0, timeouts = 0; ; attempt++)
        {
            // A server's own account says more than a silence does.
            bool silent = failure.Code == FailureCode.TimedOut;
            (cause, timeouts) = (silent ? cause : failure, timeouts + (silent ? 1 : 0));
            if (connection == _connection && _keepUntil.HasPassed)
            {
                connection.Retire();
            }

            await node.BackOff(attempt, deadline);
            if (deadline.HasPassed || node.IsStopping || call.IsAbandoned)
            {
                return node.IsStopping ? Disposed : cause;
            }

            connection = Connection();
            var reply = await connection.CallAsync(request, deadline.AtMost(options.FailOverAfter * (1 + (timeouts / 2))));
            if (reply is not Failure { IsFinal: false } next)
            {
                // What the failed tries waited for is not known, so offload does not count this request.
                return reply is FsReply late ? late with { Waited = true } : reply;
            }

            failure = next;
        }
    }

    private OutboundConnection Connection()
    {
        if (_connection is not { Closed: null, IsRetired: false })
        {
            int next = (_addresses.IndexOf(_connection?.Address ?? "") + 1) % _addresses.Count;
            var connection = _connection = new OutboundConnection(node, _addresses[next], _connection?.StoreId ?? 0);
            _keepUntil = node.In(ShortestStay);
            node.Spawn(() => LearnMembersAsync(connection, node.In(options.FailOverAfter)));
        }

        return _connection;
    }

    private async Task<Message> LearnMembersAsync(OutboundConnection connection, Deadline deadline)
    {
        var reply = await connection.CallAsync(new MembersQuery(), deadline);
        if (reply is Members members)
        {
            _answered = connection;

            // From an edge, every other edge comes before the first server.
            var named = members.Servers.Select(server => server.Address).ToList();
            bool isPastEdges = _edges.Count > 0 && !_edges.Contains(connection.Address);
            _edges = members.EndpointKind == EndpointKind.Servers || isPastEdges ? _edges : [.. named.Prepend(connection.Address).Distinct()];
            _addresses = [.. _edges.Union(given).Union(named).Union(members.Behind.Select(server => server.Address))];
            Lease = members.LeaseMs > 0 ? TimeSpan.FromMilliseconds(members.LeaseMs) : Lease;

            // A client that has gone past its edges may still have locks and held writes there, so their rules go on applying.
            EndpointKind = isPastEdges && EndpointKind > members.EndpointKind ? EndpointKind : members.EndpointKind;
            UpdateRoutes(members);
            if (isPastEdges && !_seeksEdge)
            {
                _seeksEdge = true;
                node.Spawn(SeekEdgeAsync);
            }

            // Servers may come back at other addresses, and once all the known ones have gone there is nobody left to ask.
            node.Spawn(() => AskAgainAsync(connection, Lease * 2));
        }
        else if (connection == _connection)
        {
            // A client that never learnt the lease could renew its open files too seldom.
            node.Spawn(() => AskAgainAsync(connection, options.FailOverAfter / 4));
        }

        return reply;
    }

    private void UpdateRoutes(Members members)
    {
        if (options.DirectRouting && _edges.Count == 0 && !node.IsStopping)
        {
            (_routes ??= new DirectRoutes(node, FailoverTimeout, Connection)).Learn(members);
        }
        else
        {
            _routes?.Close("the client has found an edge");
            _routes = null;
        }
    }

    private async Task AskAgainAsync(OutboundConnection connection, TimeSpan after)
    {
        await node.Delay(after);
        if (!node.IsStopping && connection is { Closed: null, IsRetired: false })
        {
            await LearnMembersAsync(connection, node.In(options.FailOverAfter));
        }
    }

    /// <summary>A client that has gone past its edges comes back to them.</summary>
    private async Task SeekEdgeAsync()
    {
        for (int tried = 0; !node.IsStopping && !_edges.Contains(_connection!.Address); tried++)
        {
            await node.Delay(Lease);
            var edge = new OutboundConnection(node, _edges[tried % _edges.Count], StoreId);
            if (!node.IsStopping && await LearnMembersAsync(edge, node.In(options.FailOverAfter)) is Members && !node.IsStopping)
            {
                (edge, _connection) = (_connection, edge);
            }

            edge.Retire();
        }

        _seeksEdge = false;
    }

    /// <summary>One request, through all its tries.</summary>
    internal abstract class Call(Dispatcher dispatcher, IRequest request) : ICaller
    {
        public IRequest Request { get; set; } = request;

        public LinkedListNode<long>? Open { get; set; }

        public OutboundConnection? Connection { get; set; }

        public Deadline FirstTry { get; set; }

        public TimeSpan FirstWait { get; set; }

        /// <summary>Nobody waits for it, so it is not tried again.</summary>
        public virtual bool IsAbandoned => false;

        public void Start() => dispatcher.Start(this);

        public void OnReply(Message reply) => dispatcher.OnFirstReply(this, reply);

        public abstract void End(Message reply);
    }

    private sealed class AwaitedCall(Dispatcher dispatcher, IRequest request) : Call(dispatcher, request)
    {
        private readonly TaskCompletionSource<Message> _reply = new();

        public Task<Message> Task => _reply.Task;

        public override void End(Message reply) => _reply.SetResult(reply);
    }
}
