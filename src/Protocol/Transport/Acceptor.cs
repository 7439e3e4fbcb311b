namespace Bwmms.Protocol;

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
            // A peer that has not greeted yet makes way, oldest first, so those who never greet cannot shut others out.
            var crowd = _connections.Count > MaxConnections ? _connections
                : _connections.Count > MaxConnectionsFromOneMachine ? _connections.FindAll(other => other.Origin == channel.Origin) : [];
            if (_disposed || crowd.Count > MaxConnectionsFromOneMachine)
            {
                (_disposed ? connection : crowd.Find(other => other.Role == Role.None) ?? connection)
                    .Close(Failure.Unavailable("the server takes no more connections"));
            }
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
}
