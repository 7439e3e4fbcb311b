using Bwmms.Protocol;

namespace Bwmms.Transport;

/// <summary>A server's listening address and the connections that it has accepted.</summary>
internal sealed class Acceptor : IDisposable
{
    public const int MaxConnections = 4096;
    public const int MaxConnectionsFromOneMachine = 1024;

    private readonly IListener _listener;
    private readonly List<InboundConnection> _connections = [];
    private bool _disposed;

    /// <exception cref="IOException">The address cannot be used.</exception>
    public Acceptor(Node node, string address, IRequestHandler handler)
    {
        _listener = node.Network.Listen(node, address, channel =>
        {
            var connection = new InboundConnection(node, channel, handler, closed => _connections.Remove(closed));
            _connections.Add(connection);

            // Refuse new shortcuts well before the limits. At the limits, each new shortcut would push out an older one.
            connection.IsInCrowd = CrowdOf(connection, share: 0.75) is not null;
            var leaving = _disposed ? connection : CrowdOf(connection, share: 1) is { } crowd ? FirstToMakeWay(crowd, connection) : null;
            leaving?.Close(Failure.Unavailable("the server takes no more connections"));
        });
    }

    public string Address => _listener.Address;

    public int Connections => _connections.Count;

    public void Dispose()
    {
        _disposed = true;
        _listener.Dispose();
        foreach (var connection in _connections.ToList())
        {
            connection.Close(Failure.Unavailable("the server is stopping"));
        }
    }

    /// <summary>
    /// Chooses the connection to close at a limit. First comes the oldest that has not completed its handshake, so that peers who never
    /// do cannot shut others out. Next comes the oldest shortcut, and last the new connection itself.
    /// </summary>
    private static InboundConnection FirstToMakeWay(List<InboundConnection> crowd, InboundConnection newest) =>
        crowd.Find(other => other != newest && other.Role == Role.None) ?? crowd.Find(other => other.Features.HasFlag(Features.Shortcut)) ?? newest;

    /// <summary>
    /// The connections that exceed that share of their limit: all of them, or those from the newest connection's machine. Null if neither
    /// group does.
    /// </summary>
    private List<InboundConnection>? CrowdOf(InboundConnection newest, double share)
    {
        double fromOneMachine = MaxConnectionsFromOneMachine * share;
        var neighbours = _connections.Count > fromOneMachine ? _connections.FindAll(other => other.Origin == newest.Origin) : [];
        return _connections.Count > MaxConnections * share ? _connections : neighbours.Count > fromOneMachine ? neighbours : null;
    }
}
