using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>Gets each request answered, by retrying and failing over between servers.</summary>
/// <remarks>
/// 1. The first try goes to the connection that the caller names, or else to the server that <see cref="DirectRoutes"/> suggests.
/// 2. Every other try goes to the client's own server. The client stays with that server until it fails.
/// 3. The client then tries the other addresses in turn, including those that it has learnt from the cluster.
///
/// Every try of a change carries the same <see cref="ChangeId"/>, so the servers apply the change once. The id also numbers the change:
/// once the client has sent a later one with a higher floor, a late copy is refused. So a change is safe to retry for any length of time.
/// </remarks>
internal sealed class Dispatcher(Node node, IReadOnlyList<string> given, ClientOptions options) : IUpstream
{
    // The least time that a connection is kept. Otherwise, when many calls are refused together, each would open a new connection.
    private static readonly TimeSpan ShortestStay = TimeSpan.FromMilliseconds(100);

    // The servers cut a request's budget to this.
    private static readonly TimeSpan LongestTry = TimeSpan.FromMinutes(5);

    private readonly Dictionary<string, EdgeLink> _links = [];

    // The sequence numbers of the changes that have not ended, oldest first. The oldest is sent as the floor of each new change's id, which
    // tells the servers that they may trim the receipts below it.
    private readonly LinkedList<long> _openChanges = new();
    private List<string> _addresses = [.. given];
    private OutboundConnection? _connection;
    private OutboundConnection? _answered;
    private Deadline _keepUntil = node.In(TimeSpan.Zero);
    private long _lastSequence;
    private List<string> _edges = [];
    private bool _seeksEdge;

    // Null until a server has answered. Also null behind an edge, which does its own routing.
    private DirectRoutes? _routes;

    /// <summary>The failure that ends every call once the client has been closed.</summary>
    public static Failure Disposed { get; } = Failure.Unavailable("the client has been disposed");

    public ulong ClientId { get; } = (ulong)node.Random.NextInt64();

    public TimeSpan Lease { get; private set; } = LeaseRules.Default;

    public EndpointKind EndpointKind { get; private set; }

    /// <summary>The known addresses, in the order in which they are tried.</summary>
    public IReadOnlyList<string> Addresses => _addresses;

    public string Address => Connection().Address;

    /// <summary>Whether the current connection has been answered. If it has closed, reading this property connects to the next address.</summary>
    public bool IsConnected => Connection() == _answered;

    public ulong StoreId => _connection?.StoreId ?? 0;

    public bool IsPastEdges => _edges.Count > 0 && !_edges.Contains(_connection!.Address);

    /// <summary>How many requests have been answered with a result.</summary>
    public long Results { get; private set; }

    /// <summary>Whether the edge that answered last has said that it cannot reach the servers.</summary>
    public bool IsEdgeCutOff { get; private set; }

    private TimeSpan FailoverTimeout => options.FailOverAfter < options.Timeout ? options.FailOverAfter : options.Timeout;

    /// <summary>Tries each given address. Returns null as soon as one answers, and otherwise the reasons why none did.</summary>
    public async Task<Failure?> ConnectAsync()
    {
        await node.Strand.Enter();
        List<string> reasons = [];
        var code = FailureCode.Unavailable;
        foreach (string address in given)
        {
            var connection = _connection = new OutboundConnection(node, address);
            var reply = await LearnMembersAsync(connection, node.In(options.Timeout).AtMost(options.FailOverAfter * 2));

            // A server that is still joining, or has lost its store for a moment, counts as reachable.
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

    /// <summary>Asks the known addresses in turn for the members, until one answers. Returns null then, and otherwise the last failure.</summary>
    public async Task<Failure?> ProbeAsync()
    {
        var failure = Disposed;
        for (int tried = 0; tried < _addresses.Count && !node.IsStopping; tried++)
        {
            var connection = Connection();
            var reply = await connection.CallAsync(new MembersQuery(), node.In(options.FailOverAfter * 2));
            if (reply is Members members)
            {
                IsEdgeCutOff = members.IsCutOff;
                return null;
            }

            failure = reply as Failure ?? Failure.Unavailable(Failure.Describe(reply));
            connection.Retire();
        }

        return failure;
    }

    public EdgeState StateOf(string edge) => _links.GetValueOrDefault(edge)?.State ?? EdgeState.Expected;

    public string? HintFor(InodeKey key) => _routes?.For(key)?.Address;

    public void Learn(LockGrant grant) => _routes?.Learn(grant);

    public async Task CloseAsync()
    {
        await node.Strand.Enter();
        _routes?.Close(Disposed.Reason);
        _connection?.Close(Disposed.Reason);
        _links.Values.ToList().ForEach(link => link.Close(Disposed.Reason));
        node.Stop();
    }

    /// <summary>Sends the first try. It uses no task and no async state machine, which would cost more than all the rest of a cached read.</summary>
    private void Start(Call call)
    {
        if (node.IsStopping)
        {
            call.End(Disposed);
            return;
        }

        // A change that already has an id is another client's, which an edge is passing on. It keeps that id.
        if (call.Request is Operation { IsChange: true, Id.Client: 0 } change)
        {
            var open = change.Retries.OnlyAt is { } only ? LinkTo(only).OpenChanges : _openChanges;
            call.Open = open.AddLast(++_lastSequence);
            call.StartedAt = node.Clock.GetUtcNow();
            long floor = Math.Min(open.First!.Value, _openChanges.First?.Value ?? long.MaxValue);
            call.Request = change with { Id = new ChangeId(ClientId, _lastSequence, floor) };
        }

        // Behind an edge even a client that holds no writes spares writers, since its edges may be among them.
        if (call.Request is Operation { Sparing: null } unsparing && (unsparing.Retries.JudgeWriter is not null || _edges.Count > 0))
        {
            call.Request = unsparing with { Sparing = Sparing.All };
        }

        // A connection that the caller names carries locks, and is closed as soon as its lease fails. So while it is open a slow answer does
        // not mean a dead server, and the first try waits longer.
        call.FirstWait = call.Connection is not null && options.Timeout / 2 > FailoverTimeout ? options.Timeout / 2 : FailoverTimeout;
        call.FirstTry = node.CoarselyIn(call.FirstWait);
        call.Connection ??= call.Request is not Operation operation ? Connection()
            : operation.Retries.OnlyAt is { } edge ? LinkTo(edge).Connection
            : _routes?.For(operation) ?? Connection();
        call.Connection.Start(call.Request.ToMessage(), call.FirstTry, call);
    }

    private void OnFirstReply(Call call, Message reply)
    {
        if (reply is Failure { IsFinal: false } failure)
        {
            if (failure.Writer is null)
            {
                _routes?.OnFailure(call.Connection!);
            }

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
            open.List!.Remove(open);
        }

        if (call.Request is Operation operation && reply is FsReply result)
        {
            Results++;
            _routes?.Learn(operation, result);
        }

        call.End(reply);
    }

    private async Task<Message> RetryAsync(Call call, Failure failure)
    {
        var deadline = node.In(call.FirstTry.Remaining + options.Timeout - call.FirstWait);
        var operation = (call.Request as Operation)?.AsRetry();
        var (policy, connection, cause) = (operation?.Retries ?? RetryPolicy.Usual, call.Connection!, failure);
        if (policy.OnlyAt is { } edge)
        {
            return await LinkTo(edge).RetryAsync(operation!, failure, LongestTry);
        }

        DateTimeOffset? sentAt = null;
        for (var (attempt, timeouts, triedAt) = (0, 0, call.StartedAt); ; attempt++)
        {
            sentAt ??= connection.WasEstablished ? triedAt : null;

            // A reason that a server gave says more than a timeout does, so a timeout never replaces it as the cause.
            bool silent = failure.Code == FailureCode.TimedOut;
            (cause, timeouts) = (silent ? cause : failure, timeouts + (silent ? 1 : 0));
            if (failure.Writer is { } writer && operation is not null)
            {
                var verdict = await JudgeAsync(policy, writer, deadline);
                if (verdict == WriterVerdict.Report)
                {
                    return failure;
                }

                operation = operation with { Sparing = verdict == WriterVerdict.End ? new Sparing(writer.Grant) : Sparing.All };
                cause = Failure.Unavailable(failure.Reason);
            }
            else if (connection == _connection && _keepUntil.HasPassed)
            {
                connection.Retire();
            }

            await node.BackOff(attempt, policy.KeepsTrying is null ? deadline : null);

            // In a long outage only probes are sent. A try waits longer each time, and would be slow to notice that the servers are back.
            while (deadline.HasPassed && MayGoOn() && await ProbeAsync() is not null)
            {
                await node.BackOff(attempt);
            }

            if (!MayGoOn())
            {
                return node.IsStopping ? Disposed : cause;
            }

            // A try may have been applied, and its receipt may expire. A write-back can do without one: sent again, it writes the same bytes.
            triedAt = triedAt is null ? null : node.Clock.GetUtcNow();
            if (triedAt - sentAt > Limits.ReceiptLifetime * 0.9 && operation is not Write { ChangeTimeNs: > 0 })
            {
                return new Failure(FailureCode.TimedOut, "the change was sent too long ago to be sent again safely");
            }

            connection = Connection();
            var limit = policy.KeepsTrying is null ? deadline : node.In(LongestTry);
            var request = (operation ?? call.Request).ToMessage();
            var reply = await connection.CallAsync(request, limit.AtMost(options.FailOverAfter * (1 + (timeouts / 2))));
            if (reply is not Failure { IsFinal: false } next)
            {
                // Whether the failed tries waited for the balancer is not known, so the request counts as having waited.
                return reply is FsReply late ? late with { Waited = true } : reply;
            }

            failure = next;
        }

        bool MayGoOn() => !node.IsStopping && !call.IsAbandoned && policy.AllowsAnotherTry(deadline.HasPassed);
    }

    /// <summary>A client that has gone past its edges asks them too, since the writer that the servers name may be one of them.</summary>
    private async ValueTask<WriterVerdict> JudgeAsync(RetryPolicy policy, Holding writer, Deadline deadline)
    {
        var verdict = await (policy.JudgeWriter?.Invoke(writer) ?? new(WriterVerdict.End));
        var limit = policy.KeepsTrying is null ? deadline.AtMost(FailoverTimeout) : node.In(FailoverTimeout);
        foreach (var answer in verdict == WriterVerdict.End && !LockGrant.IsFromEdge(writer.Grant) && !node.IsStopping
            ? _edges.ConvertAll(edge => LinkTo(edge).Connection.CallAsync(new WriterQuery(writer), limit))
            : [])
        {
            verdict = await answer is Done ? WriterVerdict.Wait : verdict;
        }

        return verdict;
    }

    private EdgeLink LinkTo(string edge) => _links.GetValueOrDefault(edge) ?? (_links[edge] = new EdgeLink(node, this, edge, options));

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
            (_answered, IsEdgeCutOff) = (connection, members.IsCutOff);

            // Behind an edge, all the site's edges are tried before any server.
            var named = members.Servers.Select(server => server.Address).ToList();
            bool isPastEdges = _edges.Count > 0 && !_edges.Contains(connection.Address);
            _edges = members.EndpointKind == EndpointKind.Servers || isPastEdges ? _edges : [.. named.Prepend(connection.Address).Distinct()];
            _addresses = [.. _edges.Union(given).Union(named).Union(members.Behind.Select(server => server.Address))];
            Lease = members.LeaseMs > 0 ? TimeSpan.FromMilliseconds(members.LeaseMs) : Lease;

            // A client that has failed over past its edges may still have locks and held writes at them, so it keeps their endpoint kind.
            EndpointKind = isPastEdges && EndpointKind > members.EndpointKind ? EndpointKind : members.EndpointKind;
            UpdateRoutes(members);
            if (isPastEdges && !_seeksEdge)
            {
                _seeksEdge = true;
                node.Spawn(SeekEdgeAsync);
            }

            // The list is refreshed while a server still answers. Servers may restart at other addresses, and once all the known addresses are
            // dead there is nobody left to ask.
            node.Spawn(() => AskAgainAsync(connection, Lease * 2));
        }
        else if (connection == _connection)
        {
            // The client asks again soon. If it never learnt the lease, it could renew the claims on its open files too seldom.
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

    /// <summary>Once a lease, a client that has failed over past its edges tries one of them, and returns to it if it answers.</summary>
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

        /// <summary>For this client's own change. It is by the calendar, which goes on while the machine is suspended.</summary>
        public DateTimeOffset? StartedAt { get; set; }

        /// <summary>True if the caller has stopped waiting, so that the request is not retried.</summary>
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
