using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;

namespace Bwmms.Tests;

/// <summary>An address on loopback that can be moved from one server to another, as a DNS name or a load balancer can.</summary>
internal sealed class TcpProxy : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly ConcurrentQueue<TcpClient> _open = new();
    private volatile int _target;

    public TcpProxy(int target)
    {
        _target = target;
        _listener.Start();
        _ = AcceptAsync();
    }

    public int Port => ((IPEndPoint)_listener.LocalEndpoint).Port;

    public int Accepted { get; private set; }

    /// <summary>Breaks every connection, and sends new ones to this port. With 0 they are closed at once.</summary>
    public void MoveTo(int target)
    {
        _target = target;
        while (_open.TryDequeue(out var connection))
        {
            connection.Dispose();
        }
    }

    public void Dispose()
    {
        _listener.Dispose();
        MoveTo(0);
    }

    private async Task AcceptAsync()
    {
        while (true)
        {
            _ = RelayAsync(await _listener.AcceptTcpClientAsync());
            Accepted++;
        }
    }

    private async Task RelayAsync(TcpClient accepted)
    {
        using TcpClient client = accepted, server = new() { NoDelay = true };
        if (_target == 0)
        {
            return;
        }

        client.NoDelay = true;
        _open.Enqueue(client);
        await server.ConnectAsync(IPAddress.Loopback, _target);
        await Task.WhenAny(client.GetStream().CopyToAsync(server.GetStream()), server.GetStream().CopyToAsync(client.GetStream()));
    }
}
