using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>The servers and edges that a client knows of, and its connection to the one that it uses.</summary>
/// <remarks>
/// 1. The client stays with one server or edge until that fails.
/// 2. It then tries the other addresses in turn, including those that it has learnt from the cluster.
/// 3. If it has gone past its edges to a server, it returns to an edge once one answers.
/// </remarks>
internal sealed class Endpoints(Node node, IReadOnlyList<string> given, ClientOptions options)
{
    // The least time that a connection is kept. Otherwise, when many calls are refused together, each would open a new connection.
    private static readonly TimeSpan ShortestStay = TimeSpan.FromMilliseconds(100);

    private List<string> _addresses = [.. given];
    private OutboundConnection? _connection;
    private OutboundConnection? _answered;
    private Deadline _keepUntil = node.In(TimeSpan.Zero);
    private bool _seeksEdge;

    public TimeSpan Lease { get; private set; } = LeaseRules.Default;

    public EndpointKind EndpointKind { get; private set; }

    /// <summary>The known addresses, in the order in which they are tried.</summary>
    public IReadOnlyList<string> Addresses => _addresses;

    public string Address => Connection().Address;

    /// <summary>Whether the current connection has been answered. If it has closed, reading this property connects to the next address.</summary>
    public bool IsConnected => Connection() == _answered;

    public ulong StoreId => _connection?.StoreId ?? 0;

    public bool IsPastEdges => Edges.Count > 0 && !Edges.Contains(_connection!.Address);

    /// <summary>The edges of the client's site, if it has one.</summary>
    public List<string> Edges { get; private set; } = [];

    /// <summary>Null until a server has answered. Also null behind an edge, which does its own routing.</summary>
    public DirectRoutes? Routes { get; private set; }

    /// <summary>Whether the edge that answered last has said that it cannot reach the servers.</summary>
    public bool IsEdgeCutOff { get; private set; }

    public TimeSpan FailoverTimeout => options.FailOverAfter < options.Timeout ? options.FailOverAfter : options.Timeout;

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

    /// <summary>Asks the known addresses in turn for the members, until one answers. Returns null then, and otherwise the last failure.</summary>
    public async Task<Failure?> ProbeAsync()
    {
        var failure = Dispatcher.Disposed;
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

    /// <summary>The connection in use. If that has failed, this connects to the next address.</summary>
    public OutboundConnection Connection()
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

    /// <summary>Moves on to the next address, if a request has failed on the connection in use.</summary>
    public void OnFailure(OutboundConnection connection)
    {
        if (connection == _connection && _keepUntil.HasPassed)
        {
            connection.Retire();
        }
    }

    public void Close(string reason)
    {
        Routes?.Close(reason);
        _connection?.Close(reason);
    }

    private async Task<Message> LearnMembersAsync(OutboundConnection connection, Deadline deadline)
    {
        var reply = await connection.CallAsync(new MembersQuery(), deadline);
        if (reply is Members members)
        {
            (_answered, IsEdgeCutOff) = (connection, members.IsCutOff);

            // Behind an edge, all the site's edges are tried before any server.
            var named = members.Servers.Select(server => server.Address).ToList();
            bool isPastEdges = Edges.Count > 0 && !Edges.Contains(connection.Address);
            Edges = members.EndpointKind == EndpointKind.Servers || isPastEdges ? Edges : [.. named.Prepend(connection.Address).Distinct()];
            _addresses = [.. Edges.Union(given).Union(named).Union(members.Behind.Select(server => server.Address))];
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
        if (options.DirectRouting && Edges.Count == 0 && !node.IsStopping)
        {
            (Routes ??= new DirectRoutes(node, FailoverTimeout, Connection)).Learn(members);
        }
        else
        {
            Routes?.Close("the client has found an edge");
            Routes = null;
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
        for (int tried = 0; !node.IsStopping && !Edges.Contains(_connection!.Address); tried++)
        {
            await node.Delay(Lease);
            var edge = new OutboundConnection(node, Edges[tried % Edges.Count], StoreId);
            if (!node.IsStopping && await LearnMembersAsync(edge, node.In(options.FailOverAfter)) is Members && !node.IsStopping)
            {
                (edge, _connection) = (_connection, edge);
            }

            edge.Retire();
        }

        _seeksEdge = false;
    }
}
