using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// Keeps load even, and ranges few. When one server reports its load, the others are asked for theirs, so that all describe the same
/// window. Servers report after a few requests at first, and then ever more seldom, down to once a heartbeat. At the end of a window a
/// <see cref="MovePlanner"/> compares it with the one before, and at each heartbeat the <see cref="Merger"/> looks for what has gone cold.
/// </summary>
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

    // How many heartbeats the servers' answers have been awaited for; null while none has reported.
    private int? _heartbeatsAwaited;

    public Rebalancer(Gmdt table, BalancerOptions options) => (_table, _options, _merger) = (table, options, new Merger(table, _history));

    public void Hear(Member member, Load load)
    {
        // After a pause, or once the servers have dropped their caches, the load may be quite another.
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
        // An old server cannot be asked, and reports once a heartbeat. Any server may also have gone.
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
