using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>Sends the balancer a <see cref="LoadMeter"/>'s counts during one session: when they are due, when asked, and once a heartbeat.</summary>
internal sealed class LoadReporter
{
    private readonly Node _node;
    private readonly OutboundConnection _session;
    private readonly Ranges _ranges;
    private readonly TimeSpan _heartbeat;
    private Deadline _next;

    public LoadReporter(Node node, OutboundConnection session, Ranges ranges, TimeSpan heartbeat)
    {
        (_node, _session, _ranges, _heartbeat, _next) = (node, session, ranges, heartbeat, node.In(heartbeat));

        // A balancer of release 0.1.0 expects one report for each heartbeat, so it gets no early reports.
        Meter = new LoadMeter(node, IsBalancerOld ? () => { } : () => Report(isAnswer: false));
    }

    public LoadMeter Meter { get; }

    private bool IsBalancerOld => !_session.Features.HasFlag(Features.AutoRanges);

    public void Tick()
    {
        if (_next.HasPassed && Meter.IsEmpty)
        {
            Meter.Restart();
        }
        else if (_next.HasPassed)
        {
            Report(isAnswer: false);
        }
    }

    public void Report(bool isAnswer)
    {
        var load = Meter.Take();
        _next = _node.In(_heartbeat);
        _session.Notify(IsBalancerOld ? WithRanges(load) : load with { IsAnswer = isAnswer });
    }

    /// <summary>Adds a total for each range, since a balancer of release 0.1.0 does not sum keys by range itself.</summary>
    private Load WithRanges(Load load)
    {
        var ranges = load.Hottest.Where(_ => _ranges.AreOn)
            .GroupBy(heat => _ranges.Of(heat.Key.Ino), (range, keys) => new Heat(range, (uint)keys.Sum(heat => heat.Steps)));
        return load with { Hottest = [.. load.Hottest, .. ranges] };
    }
}
