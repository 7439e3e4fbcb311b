using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>Gets each request answered, by retrying and failing over between servers.</summary>
/// <remarks>
/// The first try goes to the connection that the caller names, or else to the server that <see cref="DirectRoutes"/> suggests. Every other try
/// goes to the client's own server, which <see cref="Client.Endpoints"/> chooses.
///
/// Every try of a change carries the same <see cref="ChangeId"/>, so the servers apply the change once. The id also numbers the change:
/// once the client has sent a later one with a higher floor, a late copy is refused. So a change is safe to retry for any length of time.
/// </remarks>
internal sealed class Dispatcher(Node node, IReadOnlyList<string> given, ClientOptions options) : IUpstream
{
    // The servers cut a request's budget to this.
    private static readonly TimeSpan LongestTry = TimeSpan.FromMinutes(5);

    private readonly Dictionary<string, EdgeLink> _links = [];

    // The sequence numbers of the changes that have not ended, oldest first. The oldest is sent as the floor of each new change's id, which
    // tells the servers that they may trim the receipts below it.
    private readonly LinkedList<long> _openChanges = new();
    private long _lastSequence;

    /// <summary>The failure that ends every call once the client has been closed.</summary>
    public static Failure Disposed { get; } = Failure.Unavailable("the client has been disposed");

    public ulong ClientId { get; } = (ulong)node.Random.NextInt64();

    public Endpoints Endpoints { get; } = new(node, given, options);

    public TimeSpan Lease => Endpoints.Lease;

    public EndpointKind EndpointKind => Endpoints.EndpointKind;

    public string Address => Endpoints.Address;

    public ulong StoreId => Endpoints.StoreId;

    public bool IsPastEdges => Endpoints.IsPastEdges;

    /// <summary>How many requests have been answered with a result.</summary>
    public long Results { get; private set; }

    private TimeSpan FailoverTimeout => Endpoints.FailoverTimeout;

    public Task<Message> CallAsync(IRequest request, OutboundConnection? via = null)
    {
        var call = new AwaitedCall(this, request) { Connection = via is { Closed: null } ? via : null };
        call.Start();
        return call.Task;
    }

    public EdgeState StateOf(string edge) => _links.GetValueOrDefault(edge)?.State ?? EdgeState.Expected;

    public string? HintFor(InodeKey key) => Endpoints.Routes?.For(key)?.Address;

    public void Learn(LockGrant grant) => Endpoints.Routes?.Learn(grant);

    public async Task CloseAsync()
    {
        await node.Strand.Enter();
        Endpoints.Close(Disposed.Reason);
        _links.Values.ToList().ForEach(link => link.Close(Disposed.Reason));
        node.Stop();
    }

    /// <summary>Null if the reply ends the call.</summary>
    private static Failure? AsRetryable(Call call, Message reply) => reply switch
    {
        Failure { IsFinal: false } failure => failure,
        FsReply { Errno: Errno.EOPNOTSUPP } when call.Request is Operation { WaitsForSupport: true } operation =>
            Failure.Unavailable($"a server or an edge is too old to take the operation {operation.Code}"),
        _ => null,
    };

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
        if (call.Request is Operation { Sparing: null } unsparing && (unsparing.Retries.JudgeWriter is not null || Endpoints.Edges.Count > 0))
        {
            call.Request = unsparing with { Sparing = Sparing.All };
        }

        // A connection that the caller names carries locks, and is closed as soon as its lease fails. So while it is open a slow answer does
        // not mean a dead server, and the first try waits longer.
        call.FirstWait = call.Connection is not null && options.Timeout / 2 > FailoverTimeout ? options.Timeout / 2 : FailoverTimeout;
        call.FirstTry = node.CoarselyIn(call.FirstWait);
        call.Connection ??= call.Request is not Operation operation ? Endpoints.Connection()
            : operation.Retries.OnlyAt is { } edge ? LinkTo(edge).Connection
            : Endpoints.Routes?.For(operation) ?? Endpoints.Connection();
        call.Connection.Start(call.Request.ToMessage(), call.FirstTry, call);
    }

    private void OnFirstReply(Call call, Message reply)
    {
        if (AsRetryable(call, reply) is { } failure)
        {
            if (failure.Writer is null)
            {
                Endpoints.Routes?.OnFailure(call.Connection!);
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
            Endpoints.Routes?.Learn(operation, result);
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
            else
            {
                Endpoints.OnFailure(connection);
            }

            await node.BackOff(attempt, policy.KeepsTrying is null ? deadline : null);

            // In a long outage only probes are sent. A try waits longer each time, and would be slow to notice that the servers are back.
            while (deadline.HasPassed && MayGoOn() && await Endpoints.ProbeAsync() is not null)
            {
                await node.BackOff(attempt);
            }

            if (!MayGoOn())
            {
                return node.IsStopping ? Disposed : cause;
            }

            // A try may have been applied, and its receipt may expire.
            triedAt = triedAt is null ? null : node.Clock.GetUtcNow();
            if (triedAt - sentAt > Limits.ReceiptLifetime * 0.9 && operation is not { IsIdempotent: true })
            {
                return new Failure(FailureCode.TimedOut, "the change was sent too long ago to be sent again safely");
            }

            connection = Endpoints.Connection();
            var limit = policy.KeepsTrying is null ? deadline : node.In(LongestTry);
            var request = (operation ?? call.Request).ToMessage();
            var reply = await connection.CallAsync(request, limit.AtMost(options.FailOverAfter * (1 + (timeouts / 2))));
            if (AsRetryable(call, reply) is not { } next)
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
            ? Endpoints.Edges.ConvertAll(edge => LinkTo(edge).Connection.CallAsync(new WriterQuery(writer), limit))
            : [])
        {
            verdict = await answer is Done ? WriterVerdict.Wait : verdict;
        }

        return verdict;
    }

    private EdgeLink LinkTo(string edge) => _links.GetValueOrDefault(edge) ?? (_links[edge] = new EdgeLink(node, Endpoints, edge, options));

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
