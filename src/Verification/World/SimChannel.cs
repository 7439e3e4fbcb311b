using System.Buffers;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Verification;

/// <summary>One end of a simulated connection. Frames go through the real codec.</summary>
internal sealed class SimChannel : IChannel
{
    private readonly SimNetwork _network;

    // What is in transit to this end. Only the first item has an event scheduled, which keeps the items in order.
    private readonly Queue<(TimeSpan Due, Action Arrive)> _incoming = new();
    private readonly WireWriter _scratch = new();
    private readonly ArrayBufferWriter<byte> _bytes = new(64);
    private Node? _node;
    private IFrameSink? _sink;
    private bool _closed;
    private bool _severed;

    private SimChannel(SimNetwork network, string machine, SimChannel? peer) =>
        (_network, Machine, Peer) = (network, machine, peer ?? this);

    public string Machine { get; }

    public string Origin => Peer.Machine;

    public SimChannel Peer { get; private set; }

    /// <summary>The process that owns this end. For the accepting end, null until a listener has taken it.</summary>
    public SimProcess? Process { get; private set; }

    private SimWorld World => _network.World;

    public static SimChannel Connect(SimNetwork network, SimProcess process, Node node, string address)
    {
        var near = new SimChannel(network, process.Machine, null);
        var far = near.Peer = new SimChannel(network, address[..address.LastIndexOf(':')], near);
        near.Attach(process, node);
        far.Expect(() =>
        {
            if (!network.Accept(address, far))
            {
                far.Close();
            }
        });
        return near;
    }

    public void Attach(SimProcess process, Node node)
    {
        (Process, _node) = (process, node);
        _network.Open.Add(this);
    }

    public void Start(IFrameSink sink) => _sink = sink;

    public void Send(in Frame frame)
    {
        if (_closed)
        {
            return;
        }

        _bytes.ResetWrittenCount();
        FrameCodec.Write(frame, _scratch, _bytes);
        World.Record(_bytes.WrittenSpan);
        var wire = new ReadOnlySequence<byte>(_bytes.WrittenMemory);
        FrameCodec.TryRead(ref wire, out var copy);
        var delivery = new Delivery(Peer, copy);
        Peer.Expect(() => delivery.To.OnStrand(() => delivery.To.Receive(delivery)), _bytes.WrittenCount);
        _network.Sending?.Invoke(delivery);
    }

    public void Close() => End(TimeSpan.Zero);

    /// <summary>Closes this end because its process has died. Frames that it had sent and that are still in transit may be lost.</summary>
    public void Abandon(TimeSpan noticedAfter)
    {
        Peer._severed |= noticedAfter > TimeSpan.Zero && World.Chance(0.5);
        End(noticedAfter);
    }

    /// <summary>Breaks the connection. No more frames arrive at either end, and each end notices after its own random delay.</summary>
    public void Break(TimeSpan noticedWithin)
    {
        foreach (var end in (SimChannel[])[this, Peer])
        {
            end._severed = true;
            World.After(World.UpTo(noticedWithin), () => end.OnStrand(end.Hangup));
        }
    }

    private void End(TimeSpan noticedAfter)
    {
        if (!_closed)
        {
            _closed = true;
            _network.Open.Remove(this);
            _network.Closing?.Invoke(this);
            World.After(noticedAfter, () => Peer.Expect(() => Peer.OnStrand(Peer.Hangup)));
        }
    }

    private void Expect(Action arrive, int bytes = 0)
    {
        var underway = _network.Link?.Invoke(Peer.Machine, Machine, bytes) ?? TimeSpan.Zero;
        _incoming.Enqueue((World.Now + underway + _network.Weather.Draw(World, _network.Weather.NetworkLatency), arrive));
        if (_incoming.Count == 1)
        {
            ScheduleFirst();
        }
    }

    private void ScheduleFirst() => World.After(_incoming.Peek().Due - World.Now, () => _network.WhenClear(Peer.Machine, Machine, () =>
    {
        _incoming.Peek().Arrive();
        _incoming.Dequeue();
        if (_incoming.Count > 0)
        {
            ScheduleFirst();
        }
    }));

    private void OnStrand(Action action) => _node?.Strand.Post(action);

    private void Receive(Delivery delivery)
    {
        if (World.Chance(_network.Weather.BreakChance))
        {
            Break(_network.Weather.LongDelay);
        }

        if (!_closed && !_severed)
        {
            _network.Arriving?.Invoke(delivery);
        }

        if (!_closed && !_severed)
        {
            _network.Receiving?.Invoke(delivery);
            _sink!.OnFrame(delivery.Frame);
            _network.Received?.Invoke(delivery);
        }
    }

    private void Hangup()
    {
        if (!_closed)
        {
            _sink!.OnBroken(Failure.Unavailable("the connection was reset"));
            Close();
        }
    }
}
