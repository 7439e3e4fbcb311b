using Bwmms.Runtime;
using Bwmms.Transport;
using Microsoft.Extensions.Logging;

namespace Bwmms.Replay;

/// <summary>
/// What the memory engine has in place of threads, sockets and a clock. It is the one strand of every node that it makes, and runs
/// their callbacks in the order in which they were posted, so the same seed always gives the same run.
/// </summary>
/// <remarks>
/// The simulator runs the same nodes to find rare orders of events, and so encodes each frame and draws each delay. This is for speed.
/// </remarks>
internal sealed class EventLoop(int seed) : Strand
{
    // Leases, heartbeats and load reports need time to pass. These give about the pace of a cluster on loopback.
    private static readonly TimeSpan PerRound = TimeSpan.FromMicroseconds(35);
    private static readonly TimeSpan PerCallback = TimeSpan.FromMicroseconds(5);

    private readonly Queue<(SendOrPostCallback Callback, object? State)> _ready = new();
    private readonly VirtualClock _clock = new();
    private readonly MemoryNetwork _network = new();
    private readonly Random _seeds = new(seed);
    private readonly List<Node> _nodes = [];

    public Node NewNode(ILogger log)
    {
        _nodes.Add(new Node(_clock, new Random(_seeds.Next()), _network, log, () => this));
        return _nodes[^1];
    }

    public override void Post(SendOrPostCallback d, object? state) => _ready.Enqueue((d, state));

    /// <summary>Runs on the calling thread until the work has ended. The work may await only what happens in this loop.</summary>
    public T Run<T>(Func<Task<T>> work)
    {
        var outer = Current;
        SetSynchronizationContext(this);
        try
        {
            var task = work();
            while (!task.IsCompleted)
            {
                RunRound();
            }

            RequireNoCrash();
            return task.GetAwaiter().GetResult();
        }
        finally
        {
            SetSynchronizationContext(outer);
        }
    }

    /// <summary>A round is all that was ready when it began. With nothing ready, time jumps to the next timer.</summary>
    private void RunRound()
    {
        int callbacks = _ready.Count;
        for (int i = 0; i < callbacks; i++)
        {
            var (callback, state) = _ready.Dequeue();
            callback(state);
        }

        if (_clock.Advance(callbacks > 0 ? PerRound.Ticks + (callbacks * PerCallback.Ticks) : _clock.TicksToNextTimer))
        {
            RequireNoCrash();
        }
    }

    private void RequireNoCrash()
    {
        if (_nodes.Find(node => node.Crashed.IsCompleted) is { } failed)
        {
            throw new InvalidOperationException("A server has failed.", failed.Crashed.Result);
        }
    }
}
