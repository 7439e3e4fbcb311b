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

            // Shortcuts are refused well before the limits, so that they do not push each other out.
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

    /// <summary>The oldest that has not greeted yet, so that those who never greet cannot shut others out.</summary>
    private static InboundConnection FirstToMakeWay(List<InboundConnection> crowd, InboundConnection newest) =>
        crowd.Find(other => other != newest && other.Role == Role.None) ?? crowd.Find(other => other.Features.HasFlag(Features.Shortcut)) ?? newest;

    /// <summary>All the connections, or all those from the newest one's machine, if they are more than that share of their limit.</summary>
    private List<InboundConnection>? CrowdOf(InboundConnection newest, double share)
    {
        double fromOneMachine = MaxConnectionsFromOneMachine * share;
        var neighbours = _connections.Count > fromOneMachine ? _connections.FindAll(other => other.Origin == newest.Origin) : [];
        return _connections.Count > MaxConnections * share ? _connections : neighbours.Count > fromOneMachine ? neighbours : null;
    }
}
