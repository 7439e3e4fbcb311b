using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

/// <summary>One incarnation of a metadata server, as the balancer of one term knows it.</summary>
internal sealed class Member(Node node, uint incarnation)
{
    private const int MaxOrdersPerFrame = 4096;

    private List<Order> _outbox = [];
    private bool _flushPosted;

    public uint Incarnation => incarnation;

    public InboundConnection? Connection { get; set; }

    /// <summary>The server lacks <see cref="Features.AutoRanges"/>, as release 0.1.0 does.</summary>
    public bool IsOld { get; set; }

    public uint Session { get; set; }

    /// <summary>The server has completed its report in this session. Only then is it sent orders.</summary>
    public bool IsAttached { get; set; }

    /// <summary>The server has sent a message since the <see cref="Watchdog"/> last checked.</summary>
    public bool WasHeard { get; set; }

    /// <summary>The server's MDT was not full when the server last sent questions or releases.</summary>
    public bool HasRoom { get; set; }

    public bool IsDraining { get; set; }

    /// <summary>
    /// The weight of the server's grants. A range counts as all its numbers or, if sizes vary, as a range of the fallback size.
    /// </summary>
    public long HostedKeys { get; set; }

    /// <summary>How many of <see cref="HostedKeys"/> this session's report has named so far.</summary>
    public long ReportedKeys { get; set; }

    public long RecentPlacements { get; set; }

    /// <summary>Questions that wait for recovery to end.</summary>
    public Dictionary<InodeKey, Ask> Parked { get; } = [];

    /// <summary>
    /// Ranges whose grants to this server are still in the outbox. Such a grant will answer every question about the range that has
    /// arrived so far, so those questions need no second grant.
    /// </summary>
    public HashSet<InodeKey> UnsentRanges { get; } = [];

    /// <summary>Queues an order. The orders that are queued in one turn of the strand share a frame.</summary>
    public void Send(Order order)
    {
        if (!IsAttached)
        {
            // Dropping the order is safe: the server's next report shows what it holds, and it then repeats its open questions.
            return;
        }

        _outbox.Add(order);
        if (order is { Kind: OrderKind.Decision, Key.Generation: 0 } && order.Host == incarnation)
        {
            UnsentRanges.Add(order.Key);
        }

        if (_outbox.Count == MaxOrdersPerFrame)
        {
            Flush();
        }
        else if (!_flushPosted)
        {
            _flushPosted = true;
            node.Strand.Post(() =>
            {
                _flushPosted = false;
                if (_outbox.Count > 0)
                {
                    Flush();
                }
            });
        }
    }

    public void Flush()
    {
        Connection?.Notify(new Orders(_outbox));
        _outbox = [];
        UnsentRanges.Clear();
    }

    public void EndSession()
    {
        (Connection, IsAttached, ReportedKeys) = (null, false, 0);
        _outbox.Clear();
        UnsentRanges.Clear();
        Parked.Clear();
    }
}
