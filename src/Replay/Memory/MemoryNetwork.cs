using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Replay;

/// <summary>Connections between the nodes of one <see cref="EventLoop"/>. A frame is handed over as it is, since messages never change.</summary>
internal sealed class MemoryNetwork : INetwork
{
    private readonly Dictionary<string, Listener> _listeners = [];
    private int _lastPort;

    public IChannel Connect(Node node, string address)
    {
        var near = new Channel(node.Strand, peer: null);
        node.Strand.Post(() => (_listeners.GetValueOrDefault(address)?.Accepted ?? (far => far.Close()))(near.Peer));
        return near;
    }

    /// <summary>It always picks a free port.</summary>
    public IListener Listen(Node node, string address, Action<IChannel> accepted)
    {
        address = $"{NetworkAddress.HostOf(address)}:{++_lastPort}";
        return _listeners[address] = new Listener(this, address, accepted);
    }

    private sealed record Listener(MemoryNetwork Network, string Address, Action<IChannel> Accepted) : IListener
    {
        public void Dispose() => Network._listeners.Remove(Address);
    }

    private sealed class Channel : IChannel
    {
        private readonly Strand _strand;
        private readonly Queue<Frame> _incoming = new();
        private IFrameSink? _sink;

        public Channel(Strand strand, Channel? peer) => (_strand, Peer) = (strand, peer ?? new Channel(strand, this));

        public Channel Peer { get; }

        public void Start(IFrameSink sink) => _sink = sink;

        public void Send(in Frame frame)
        {
            if (_sink is not null)
            {
                Peer._incoming.Enqueue(frame);
                _strand.Post(static end => ((Channel)end!).Receive(), Peer);
            }
        }

        public void Close()
        {
            _sink = null;
            _strand.Post(() => Peer._sink?.OnBroken(Failure.Unavailable("the connection was closed")));
        }

        private void Receive()
        {
            var frame = _incoming.Dequeue();
            _sink?.OnFrame(frame);
        }
    }
}
