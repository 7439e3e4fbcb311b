using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// Keeps load even, and ranges few. When one server reports its load, the others are asked for theirs, so that all describe the same
/// window. Servers report after a few requests at first, and then ever more seldom, down to once a heartbeat. At the end of a window a
/// <see cref="MovePlanner"/> compares it with the one before, and at each heartbeat the <see cref="Merger"/> looks for what has gone cold.
/// </summary>
internal sealed class Rebalancer
{
    // With fewer, chance alone would make a server look overloaded.
    private const int LeastRequestsPerServer = 100;
    private const int UsualBusyPercent = 70;

    private readonly Gmdt _table;
    private readonly BalancerOptions _options;
    private readonly MoveHistory _history = new();
    private readonly Merger _merger;
    private readonly HashSet<Member> _awaited = [];
    private LoadWindow _window = new();
    private LoadWindow? _previous;

    // How many heartbeats the servers' answers have been awaited for; null while none has reported.
    private int? _beatsAwaited;

    public Rebalancer(Gmdt table, BalancerOptions options) => (_table, _options, _merger) = (table, options, new Merger(table, _history));

    public void Hear(Member member, Load load)
    {
        _window.Add(member, load);
        _merger.NoteUse(load.Hottest);
        if (load.IsAnswer)
        {
            _awaited.Remove(member);
        }
        else if (_beatsAwaited is null)
        {
            _beatsAwaited = 0;
            _awaited.UnionWith(_table.Attached.Where(other => other != member));
            foreach (var other in _awaited.Where(other => !other.IsOld))
            {
                other.Send(new Order(OrderKind.AskLoad, default, 0, 0));
            }
        }

        if (_beatsAwaited is not null && _awaited.Count == 0)
        {
            EndRound();
        }
    }

    public void Beat()
    {
        // An old server cannot be asked, and reports once a heartbeat. Any server may also have gone.
        if (++_beatsAwaited == 2)
        {
            EndRound();
        }

        _merger.Beat();
    }

    private void EndRound()
    {
        _awaited.Clear();
        _beatsAwaited = null;
        if (_window.Requests < LeastRequestsPerServer * Math.Max(_table.Attached.Count, 1))
        {
            return;
        }

        if (_previous is not null && (_table.CanReshape || _options.Rebalance))
        {
            int busyPercent = _options.RebalanceAtPercent ?? (_table.CanReshape ? 0 : UsualBusyPercent);
            new MovePlanner(_table, _history, _previous, _window).Relieve(server => _window.BusyPercent(server) >= busyPercent);
        }

        (_previous, _window) = (_window, new LoadWindow());
        _history.EndWindow();
    }
}
