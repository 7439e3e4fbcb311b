using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Verification;

/// <summary>A frame on its way, and the receiving end of its connection.</summary>
internal readonly record struct Delivery(SimChannel To, Frame Frame)
{
    public Message Message => Frame.Message;

    /// <summary>What a request or a forward asks for. Null for any other message.</summary>
    public Operation? Operation => (Message as FsRequest ?? (Message as Forward)?.Request) is { } request ? Operation.Of(request) : null;

    public string Sender => To.Peer.Machine;

    public string Receiver => To.Machine;
}

/// <summary>Connections between simulated machines. As with TCP, frames keep their order, and are lost only with their connection.</summary>
internal sealed class SimNetwork(SimWorld world)
{
    private readonly Dictionary<string, Listener> _listeners = [];
    private readonly List<(string From, string To)> _cuts = [];
    private readonly List<Action> _stalled = [];

    public SimWorld World => world;

    public Weather Weather { get; set; } = new();

    /// <summary>The extra delay for so many bytes from one machine to another, on top of the <see cref="Weather"/>'s latency.</summary>
    public Func<string, string, int, TimeSpan>? Link { get; set; }

    /// <summary>The ends that their owners have not closed.</summary>
    public List<SimChannel> Open { get; } = [];

    /// <summary>Called with each frame when it is sent.</summary>
    public Action<Delivery>? Sending { get; set; }

    /// <summary>
    /// Called with each frame just before its receiver gets it. The callback may still break the connection, or kill the receiver.
    /// </summary>
    public Action<Delivery>? Arriving { get; set; }

    /// <summary>Sees each frame that does reach its receiver, just before that acts on it. It must change nothing.</summary>
    public Action<Delivery>? Receiving { get; set; }

    /// <summary>Sees the same frames just afterwards.</summary>
    public Action<Delivery>? Received { get; set; }

    /// <summary>Sees each end of a connection as its owner closes it or dies.</summary>
    public Action<SimChannel>? Closing { get; set; }

    public INetwork For(SimProcess process) => new Port(this, process);

    /// <summary>Holds up the frames from one machine to another until <see cref="Mend"/>. The opposite direction is unaffected.</summary>
    public void Cut(string from, string to) => _cuts.Add((from, to));

    public bool IsCut(string from, string to) => _cuts.Count > 0 && _cuts.Contains((from, to));

    public void Mend(string from, string to)
    {
        _cuts.Remove((from, to));
        _stalled.ForEach(retry => world.After(world.UpTo(Weather.NetworkLatency), retry));
        _stalled.Clear();
    }

    public void MendAll() => _cuts.ToList().ForEach(cut => Mend(cut.From, cut.To));

    /// <summary>Runs the action as soon as the link from one machine to another is not cut.</summary>
    public void WhenClear(string from, string to, Action action)
    {
        if (IsCut(from, to))
        {
            _stalled.Add(() => WhenClear(from, to, action));
        }
        else
        {
            action();
        }
    }

    /// <summary>A process has died. Its peers find out within <paramref name="noticedWithin"/>.</summary>
    public void Unplug(SimProcess process, TimeSpan noticedWithin)
    {
        _listeners.Values.Where(listener => listener.Process == process).ToList().ForEach(listener => listener.Dispose());
        Open.FindAll(end => end.Process == process).ForEach(end => end.Abandon(world.UpTo(noticedWithin)));
    }

    /// <summary>Hands a new connection to the listener at an address. Returns false if there is none.</summary>
    public bool Accept(string address, SimChannel end)
    {
        if (_listeners.GetValueOrDefault(address) is not { } listener)
        {
            return false;
        }

        end.Attach(listener.Process, listener.Node);
        listener.Node.Strand.Post(() => listener.Accepted(end));
        return true;
    }

    private sealed class Port(SimNetwork network, SimProcess process) : INetwork
    {
        public IChannel Connect(Node node, string address) => SimChannel.Connect(network, process, node, address);

        public IListener Listen(Node node, string address, Action<IChannel> accepted)
        {
            var listener = new Listener(network, process, node, address, accepted);
            return network._listeners.TryAdd(address, listener) ? listener : throw new IOException($"cannot listen on {address}: it is in use");
        }
    }

    private sealed record Listener(SimNetwork Network, SimProcess Process, Node Node, string Address, Action<IChannel> Accepted) : IListener
    {
        public void Dispose()
        {
            if (ReferenceEquals(Network._listeners.GetValueOrDefault(Address), this))
            {
                Network._listeners.Remove(Address);
            }
        }
    }
}
