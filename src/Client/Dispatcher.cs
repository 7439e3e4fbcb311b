using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// Gets each request answered. It stays with one server until that fails, then tries the others in turn, those that
/// the cluster has told it of included. Every try of a change carries the same id, so the change happens once.
/// </summary>
internal sealed class Dispatcher(Node node, IReadOnlyList<string> given, ClientOptions options)
{
    // Else each of many callers that are refused together would open a connection of its own.
    private static readonly TimeSpan ShortestStay = TimeSpan.FromMilliseconds(100);

    // Changes that have not ended, oldest first.
    private readonly LinkedList<long> _openChanges = new();
    private List<string> _addresses = [.. given];
    private OutboundConnection? _connection;
    private Deadline _keepUntil = node.In(TimeSpan.Zero);
    private long _lastSequence;

    public ulong ClientId { get; } = (ulong)node.Random.NextInt64();

    /// <summary>Tries each given address, and returns null as soon as one answers, or else why none did.</summary>
    public async Task<string?> ConnectAsync()
    {
        await node.Strand.Enter();
        List<string> reasons = [];
        foreach (string address in given)
        {
            var connection = _connection = new OutboundConnection(node, address);
            var reply = await LearnMembersAsync(connection, node.In(options.Timeout).AtMost(options.FailOverAfter * 2));

            // A server that is joining, or has lost its store for a moment, is there all the same.
            if (reply is Members || (reply is Failure { Code: FailureCode.Unavailable } && connection.Closed is null))
            {
                return null;
            }

            string reason = Failure.Describe(reply);
            reasons.Add(reason.StartsWith(address, StringComparison.Ordinal) ? reason : $"{address}: {reason}");
            connection.Close(reason);
        }

        return string.Join("; ", reasons);
    }

    /// <summary>Returns the reply, or the last <see cref="Failure"/> once time is up.</summary>
    public async Task<Message> CallAsync(Message request, CancellationToken cancellationToken)
    {
        await node.Strand.Enter();
        if (request is not FsRequest { IsChange: true } change)
        {
            return await RetryAsync(request, cancellationToken);
        }

        var open = _openChanges.AddLast(++_lastSequence);
        try
        {
            return await RetryAsync(change with { Id = new ChangeId(ClientId, open.Value, _openChanges.First!.Value) }, cancellationToken);
        }
        finally
        {
            _openChanges.Remove(open);
        }
    }

    public async Task CloseAsync()
    {
        await node.Strand.Enter();
        _connection?.Close("the client has been disposed");
        node.Stop();
    }

    private async Task<Message> RetryAsync(Message request, CancellationToken cancellationToken)
    {
        var deadline = node.In(options.Timeout);
        Failure? cause = null;
        for (int attempt = 0, timeouts = 0; ; attempt++)
        {
            ObjectDisposedException.ThrowIf(node.IsStopping, typeof(BwmmsClient));
            cancellationToken.ThrowIfCancellationRequested();
            var connection = Connection();
            var reply = await connection.CallAsync(request, deadline.AtMost(options.FailOverAfter * (1 + (timeouts / 2))));
            if (reply is not Failure { Code: not FailureCode.Unsupported } failure)
            {
                // What the failed tries waited for is not known, so offload does not count this request.
                return attempt > 0 && reply is FsReply late ? late with { Waited = true } : reply;
            }

            // A server's own account says more than a silence does.
            bool silent = failure.Code == FailureCode.TimedOut;
            (cause, timeouts) = (silent ? cause ?? failure : failure, timeouts + (silent ? 1 : 0));
            if (connection == _connection && _keepUntil.HasPassed)
            {
                connection.Retire();
            }

            request = request is FsRequest fs ? fs.AsRetry() : request;
            await node.BackOff(attempt, deadline);
            if (deadline.HasPassed)
            {
                return cause;
            }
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
            _addresses = [.. given.Union(members.Servers.Select(server => server.Address))];
        }

        return reply;
    }
}
