namespace Bwmms.Protocol;

/// <summary>A server's listening address and the connections that it has accepted.</summary>
internal sealed class Acceptor : IDisposable
{
    public const int MaxConnections = 4096;

    private readonly IListener _listener;
    private readonly HashSet<InboundConnection> _connections = [];
    private bool _disposed;

    /// <exception cref="IOException">The address cannot be used.</exception>
    public Acceptor(Node node, string address, IRequestHandler handler)
    {
        _listener = node.Network.Listen(node, address, channel =>
        {
            var connection = new InboundConnection(node, channel, handler, closed => _connections.Remove(closed));
            _connections.Add(connection);
            if (_disposed || _connections.Count > MaxConnections)
            {
                connection.Close(Failure.Unavailable("the server takes no more connections"));
            }
        });
    }

    public string Address => _listener.Address;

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
