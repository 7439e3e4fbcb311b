using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// Moves busy keys and ranges off an overloaded server. Three things damp it: loads are averaged over several beats, an
/// overload must last, and what has moved stays put for a time that doubles with each move. So a hot spot that goes back
/// and forth for T beats moves each key about log T times. A server with time to spare is left alone, however
/// uneven the load: spreading its keys would only split its batches.
/// </summary>
internal sealed class Rebalancer(Gmdt table, int busyPercent)
{
    private const double Memory = 0.75;
    private const double OverloadRatio = 1.3;
    private const double LeastLoadWorthMoving = 100;
    private const int BeatsOfOverload = 5;
    private const int MovesAtOnce = 8;
    private const int FirstStayBeats = 20;
    private const int MaxRemembered = 65_536;

    private readonly Dictionary<Member, double> _loads = [];
    private readonly Dictionary<Member, double> _busy = [];
    private readonly Dictionary<InodeKey, double> _heat = [];
    private readonly Dictionary<InodeKey, (int Moves, long StaysUntil)> _moved = [];
    private long _beat;
    private int _overloadedBeats;

    public void Hear(Member member, Load load)
    {
        _loads[member] = _loads.GetValueOrDefault(member) + ((1 - Memory) * load.Steps);
        _busy[member] = _busy.GetValueOrDefault(member) + ((1 - Memory) * load.BusyPercent);
        foreach (var (key, steps) in load.Hottest.Take(MaxRemembered - _heat.Count))
        {
            _heat[key] = _heat.GetValueOrDefault(key) + ((1 - Memory) * steps);
        }
    }

    public void Beat()
    {
        _beat++;
        var busiest = table.Attached.MaxBy(LoadOf);
        bool isOverloaded = busiest is not null && _busy.GetValueOrDefault(busiest) >= busyPercent
            && LoadOf(busiest) > Math.Max(OverloadRatio * table.Attached.Average(LoadOf), LeastLoadWorthMoving);
        _overloadedBeats = isOverloaded ? _overloadedBeats + 1 : 0;
        if (_overloadedBeats == BeatsOfOverload)
        {
            _overloadedBeats = 0;
            Relieve(busiest!);
        }

        Fade(_loads);
        Fade(_busy);
        Fade(_heat);
    }

    private static void Fade<T>(Dictionary<T, double> figures)
        where T : notnull
    {
        foreach (var key in figures.Keys.ToList())
        {
            if ((figures[key] *= Memory) < 1)
            {
                figures.Remove(key);
            }
        }
    }

    private double LoadOf(Member member) => _loads.GetValueOrDefault(member);

    private void Relieve(Member busiest)
    {
        HashSet<InodeKey> moving = [];
        foreach (var (key, heat) in _heat.Where(hot => table.HostOf(hot.Key) == busiest).OrderByDescending(hot => hot.Value).ToList())
        {
            // A move must leave the taker clearly below where the giver was, and be worth the cache that it costs.
            var idlest = table.Candidates.MinBy(LoadOf)!;
            double gap = LoadOf(busiest) - LoadOf(idlest);
            bool helps = heat <= 0.6 * gap && heat >= 0.02 * LoadOf(busiest);
            var (moves, staysUntil) = _moved.GetValueOrDefault(key);
            if (helps && staysUntil <= _beat && moving.Count < MovesAtOnce && !moving.Contains(table.Ranges.Of(key.Ino)))
            {
                Remember(key, moves + 1);
                moving.Add(key);
                (_loads[busiest], _loads[idlest]) = (LoadOf(busiest) - heat, LoadOf(idlest) + heat);
                table.Answer(idlest, new Ask(key, Intent.Take, default));
            }
        }
    }

    private void Remember(InodeKey key, int moves)
    {
        if (_moved.Count == MaxRemembered)
        {
            _moved.OrderBy(pair => pair.Value.StaysUntil).Take(MaxRemembered / 2).ToList().ForEach(pair => _moved.Remove(pair.Key));
        }

        _moved[key] = (moves, _beat + ((long)FirstStayBeats << Math.Min(moves - 1, 16)));
    }
}
