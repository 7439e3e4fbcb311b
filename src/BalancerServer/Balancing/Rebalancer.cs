using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>Keeps the servers' load even, and the number of ranges small.</summary>
/// <remarks>
/// 1. A server reports its load: after a few requests at first, and then ever less often, down to once a heartbeat.
/// 2. That starts a round, in which the other servers are asked for their load, so that all reports cover the same time.
/// 3. Rounds add up to a window, which ends once it has as many requests as <see cref="WindowLength"/> asks for.
/// 4. A <see cref="MovePlanner"/> compares the window with the previous one, and moves load off overloaded servers.
///
/// Independently, the <see cref="Merger"/> merges cold ranges at each heartbeat.
/// </remarks>
internal sealed class Rebalancer
{
    private const int UsualBusyPercent = 70;
    private const int HeartbeatsOfAPause = 3;

    private readonly Gmdt _table;
    private readonly BalancerOptions _options;
    private readonly MoveHistory _history = new();
    private readonly WindowLength _length = new();
    private readonly Merger _merger;
    private readonly HashSet<Member> _awaited = [];
    private LoadWindow _window = new();
    private LoadWindow? _previous;
    private long _quietHeartbeats;
    private long _timesEmptied;

    // How many heartbeats the present round has waited for the servers' answers. Null between rounds.
    private int? _heartbeatsAwaited;

    public Rebalancer(Gmdt table, BalancerOptions options) => (_table, _options, _merger) = (table, options, new Merger(table, _history));

    public void Hear(Member member, Load load)
    {
        // After a pause, or after the servers have dropped their caches, the workload may be a different one. Start again with short
        // windows.
        if ((_quietHeartbeats >= HeartbeatsOfAPause || _timesEmptied != _table.Map.TimesEmptied) && _length.Restart())
        {
            _window = new LoadWindow();
        }

        (_quietHeartbeats, _timesEmptied) = (0, _table.Map.TimesEmptied);
        _window.Add(member, load);
        _merger.NoteUse(load.Hottest);
        if (load.IsAnswer)
        {
            _awaited.Remove(member);
        }
        else if (_heartbeatsAwaited is null)
        {
            _heartbeatsAwaited = 0;
            _awaited.UnionWith(_table.Attached.Where(other => other != member));
            foreach (var other in _awaited.Where(other => !other.IsOld))
            {
                other.Send(new Order(OrderKind.AskLoad, default, 0, 0));
            }
        }

        if (_heartbeatsAwaited is not null && _awaited.Count == 0)
        {
            EndRound();
        }
    }

    public void OnHeartbeat()
    {
        // End the round without the missing answers. A server may have died, and an old server cannot be asked: it reports once a
        // heartbeat, so its report is in by now.
        if (++_heartbeatsAwaited == 2)
        {
            EndRound();
        }

        _quietHeartbeats++;
        _merger.OnHeartbeat();
    }

    private void EndRound()
    {
        _awaited.Clear();
        _heartbeatsAwaited = null;
        if (_window.Requests < _length.RequestsPerServer * Math.Max(_table.Attached.Count, 1))
        {
            return;
        }

        if (_previous is not null && (_table.CanReshape || _options.Rebalance))
        {
            int busyPercent = _options.RebalanceAtPercent ?? (_table.CanReshape ? 0 : UsualBusyPercent);
            var planner = new MovePlanner(_table, _history, _previous, _window);
            _length.EndWindow(hasMoved: planner.Relieve(server => _window.BusyPercent(server) >= busyPercent));
        }

        (_previous, _window) = (_window, new LoadWindow());
        _history.EndWindow();
    }
}
