using System.Net;
using System.Net.Sockets;

namespace Bwmms.Transport;

internal sealed class TcpNetwork(Tls? tls) : INetwork
{
    /// <exception cref="IOException">It is not an address that can be listened on.</exception>
    public static IPEndPoint Resolve(string address)
    {
        try
        {
            return NetworkAddress.Parse(address) switch
            {
                IPEndPoint ip => ip,
                DnsEndPoint dns => new IPEndPoint(Dns.GetHostAddresses(dns.Host).MinBy(ip => ip.AddressFamily)!, dns.Port),
                _ => throw new IOException($"cannot listen on {address}: expected HOST:PORT"),
            };
        }
        catch (SocketException error)
        {
            throw new IOException($"cannot listen on {address}: {error.Message}", error);
        }
    }

    public IChannel Connect(Node node, string address) => new TcpChannel(node, tls, accepted: null, address);

    public IListener Listen(Node node, string address, Action<IChannel> accepted)
    {
        Socket? socket = null;
        try
        {
            var local = Resolve(address);
            socket = new Socket(local.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
            socket.Bind(local);
            socket.Listen();
        }
        catch (SocketException error)
        {
            socket?.Dispose();
            throw new IOException($"cannot listen on {address}: {error.Message}", error);
        }

        var listener = new Listener(node, tls, socket, accepted);
        node.Spawn(listener.AcceptAsync);
        return listener;
    }

    private sealed class Listener(Node node, Tls? tls, Socket socket, Action<IChannel> accepted) : IListener
    {
        private bool _disposed;

        public string Address { get; } = socket.LocalEndPoint!.ToString()!;

        public void Dispose()
        {
            _disposed = true;
            socket.Dispose();
        }

        public async Task AcceptAsync()
        {
            for (int failures = 0; !_disposed;)
            {
                try
                {
                    accepted(new TcpChannel(node, tls, await socket.AcceptAsync(), connectTo: null));
                    failures = 0;
                }
                catch (Exception error) when (error is SocketException or ObjectDisposedException)
                {
                    // The peer gave up, or the process has no descriptors left. Neither is a reason to stop listening.
                    await node.BackOff(failures++);
                }
            }
        }
    }
}
