using System.Runtime.InteropServices;

namespace Bwmms.BalancerServer;

/// <summary>
/// Moves load from overloaded servers to the idlest, in pieces that are as large as will fit. A range that is too hot to move whole is
/// divided: into halves or, if ranges have a fixed size, into its keys. A piece moves only if it was about as hot in two consecutive
/// windows, since moving what a scan has just passed would relieve no server.
/// </summary>
internal sealed class MovePlanner
{
    // Multiples of the mean load. Relief starts above Overloaded and goes on down to Relieved. The gap keeps noise from starting it
    // again.
    private const double Overloaded = 1.25;
    private const double Relieved = 1.1;
    private const double LeastWorthMoving = 0.08;

    private const int MovesPerServer = 2;

    private readonly Gmdt _table;
    private readonly MoveHistory _history;
    private readonly Dictionary<Member, Shares> _loads;

    // The sampled keys of each grant that can be moved.
    private readonly Dictionary<InodeKey, List<Piece>> _samples = [];

    public MovePlanner(Gmdt table, MoveHistory history, LoadWindow earlier, LoadWindow later)
    {
        (_table, _history) = (table, history);
        _loads = table.Attached.ToDictionary(server => server, server => new Shares(earlier.UnplacedShare(server), later.UnplacedShare(server)));
        var byKey = earlier.Shares.Select(one => new Piece(one.Key, new Shares(one.Share, 0)))
            .Concat(later.Shares.Select(one => new Piece(one.Key, new Shares(0, one.Share))));

        // Attribute each sample to its present host, so that the moves made after the last window are already accounted for.
        foreach (var sample in byKey)
        {
            if (table.GrantFor(sample.Key) is { } grant && table.HostOf(grant) is { IsAttached: true } host)
            {
                _loads[host] += sample.Shares;
                (CollectionsMarshal.GetValueRefOrAddDefault(_samples, grant, out _) ??= []).Add(sample);
            }
        }
    }

    private double Mean => 1.0 / _table.Candidates.Count;

    /// <summary>Moves load off the overloaded servers. Returns false if nothing was moved.</summary>
    public bool Relieve(Func<Member, bool> isBusy)
    {
        int moves = 0;
        var overloaded = _loads.Keys.Where(server => _loads[server].Least > Overloaded * Mean && isBusy(server));
        foreach (var giver in overloaded.OrderByDescending(LoadOf).ToList())
        {
            while (moves < MovesPerServer * _loads.Count && _loads[giver].Least > Relieved * Mean && TryMoveFrom(giver))
            {
                moves++;
            }
        }

        return moves > 0;
    }

    private static Shares Sum(IEnumerable<Piece> pieces) => pieces.Aggregate(default(Shares), (sum, piece) => sum + piece.Shares);

    private double LoadOf(Member server) => _loads[server].Mean;

    private bool TryMoveFrom(Member giver)
    {
        // `fits` is the most load that can move without taking either server far past the mean. A piece that cannot be divided may be
        // larger, up to `helps`, which still leaves the taker with well under the giver's present load.
        var taker = _table.Candidates.MinBy(LoadOf)!;
        double fits = Math.Min(LoadOf(giver) - ((2 - Relieved) * Mean), (Relieved * Mean) - LoadOf(taker));
        double helps = 0.6 * (LoadOf(giver) - LoadOf(taker));
        var best = _samples.Where(pair => _table.HostOf(pair.Key) == giver && _table.IsSettled(pair.Key))
            .SelectMany(pair => Divide(pair.Key, pair.Value, Math.Min(fits, helps)))
            .Where(piece => piece.Shares is { IsSteady: true, Mean: var load } && load <= helps && load >= LeastWorthMoving * Mean)
            .OrderByDescending(piece => piece.Shares.Least)
            .FirstOrDefault(piece => !_history.MustStay(piece.Key));
        if (best == default)
        {
            return false;
        }

        var grant = _table.GrantFor(best.Key)!.Value;
        _samples.Remove(grant, out var samples);
        _history.Add(best.Key, grant);
        _table.Move(best.Key, taker);
        (_loads[giver], _loads[taker]) = (_loads[giver] - best.Shares, _loads[taker] + best.Shares);
        foreach (var rest in samples!.GroupBy(sample => _table.GrantFor(sample.Key)!.Value).Where(rest => rest.Key != best.Key))
        {
            _samples[rest.Key] = [.. rest];
        }

        return true;
    }

    /// <summary>Divides a key or range into the largest parts that have at most that load, or that cannot be divided further.</summary>
    private IEnumerable<Piece> Divide(InodeKey key, List<Piece> samples, double load) =>
        Sum(samples) is var sum && sum.Mean <= load || !_table.Ranges.IsRange(key) || key.Version == 1 ? [new Piece(key, sum)]
        : _table.CanReshape ? key.Halves().SelectMany(half => Divide(half, samples.FindAll(sample => half.Covers(sample.Key.Ino)), load))
        : samples.Where(sample => !_table.Ranges.IsRange(sample.Key)).GroupBy(sample => sample.Key, (inode, same) => new Piece(inode, Sum(same)));

    private readonly record struct Piece(InodeKey Key, Shares Shares);

    /// <summary>A fraction of all the requests, in each of the two windows.</summary>
    private readonly record struct Shares(double Earlier, double Later)
    {
        public double Least => Math.Min(Earlier, Later);

        public double Mean => (Earlier + Later) / 2;

        public bool IsSteady => Least >= Math.Max(Earlier, Later) / 2;

        public static Shares operator +(Shares a, Shares b) => new(a.Earlier + b.Earlier, a.Later + b.Later);

        public static Shares operator -(Shares a, Shares b) => new(a.Earlier - b.Earlier, a.Later - b.Later);
    }
}
