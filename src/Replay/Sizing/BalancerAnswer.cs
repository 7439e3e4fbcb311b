using static Bwmms.Replay.Figures;

namespace Bwmms.Replay;

/// <summary>The operations a second at which, with that many servers and warm caches, the busiest server and the balancer are fully used.</summary>
internal sealed record ThroughputLimits(int Servers, double OfServers, double OfBalancer)
{
    public static ThroughputLimits Of(RunResult run, Rates rates) => new(
        run.Servers,
        Math.Round((double)rates.MessagesPerSecond * run.Half(warm: true).Operations / Math.Max(run.Half(warm: true).ServerMessages.Max(), 1)),
        Math.Round((double)rates.MessagesPerSecond * run.Half(warm: true).Operations / Math.Max(run.Half(warm: true).BalancerKeys, 1)));

    public double OfCluster => Math.Min(OfServers, OfBalancer);
}

/// <summary>
/// How many servers keep one balancer busy, and how many the peak needs. Each key that the balancer is sent is taken to cost it what a
/// whole message costs a server. Load reports are left out: a busy server sends one a second, whatever a replay's pace makes of that.
/// </summary>
internal sealed class BalancerAnswer : IAnswer
{
    private readonly bool _isPeakGiven;
    private readonly int _usualServers;

    /// <param name="runs">They differ only in their numbers of servers, which rise from one.</param>
    /// <param name="advised">The run with the advised MDT.</param>
    /// <param name="trace">What they replayed.</param>
    /// <param name="rates">What is taken as given.</param>
    public BalancerAnswer(IReadOnlyList<RunResult> runs, RunResult advised, Trace trace, Rates rates)
    {
        (_isPeakGiven, _usualServers, MessagesPerSecond) = (rates.PeakOperationsPerSecond is not null, advised.Servers, rates.MessagesPerSecond);
        Limits = [.. runs.Select(run => ThroughputLimits.Of(run, rates))];
        (ServersCarried, ServersCarriedCold) = (Carried(runs, warm: true), Carried(runs, warm: false));
        PeakOperationsPerSecond = PeakOf(trace, rates);
        ServersNeeded = Limits.FirstOrDefault(limits => limits.OfCluster >= PeakOperationsPerSecond)?.Servers;
        PeakStoreReadsPerSecond = PeakOperationsPerSecond * advised.Half(warm: true).StoreReads / advised.Half(warm: true).Operations;
        PeakChangesPerSecond = PeakOperationsPerSecond * trace.Changes / trace.Summary.Operations;
    }

    public string Question => "How many servers can one balancer carry at this load, and how many does the load need?";

    public string Sentence =>
        $"One balancer can carry {(ServersCarried >= Limits[^1].Servers ? "at least" : "about")} {Count(ServersCarried, "busy server")} at this load "
        + $"({Count(ServersCarriedCold)} while caches are cold), and "
        + (PeakOperationsPerSecond, ServersNeeded) switch
        {
            (null, _) => $"{Count(_usualServers, "server")} can serve about "
                + $"{Rate(Limits.First(limits => limits.Servers == _usualServers).OfCluster)} "
                + "a second; the log has no times, so give --peak-rate to learn how many you need.",
            (_, { } servers) => $"{Peak} needs {Count(servers, "server")}.",
            _ => $"no number up to {Limits[^1].Servers} serves {Peak}: the most is about {Rate(Best.OfCluster)} a second, "
                + $"with {Count(Best.Servers, "server")}, where the limit is "
                + (Best.OfBalancer < Best.OfServers ? "the balancer." : "the busiest server."),
        };

    public string Assumption =>
        $"A server handles {Count(MessagesPerSecond)} messages a second (--server-rate) with none to spare, and the balancer as many keys. "
        + $"Numbers beyond {Limits[^1].Servers} servers are extrapolated, pessimistically. The store is taken to keep up"
        + (PeakOperationsPerSecond is null
            ? "."
            : $" with the peak's {Rate(PeakStoreReadsPerSecond, "read")} and {Rate(PeakChangesPerSecond, "change")} a second.");

    public long ServersCarried { get; }

    public long ServersCarriedCold { get; }

    /// <summary>Null if there is no peak, or none of the numbers that were tried can serve it.</summary>
    public int? ServersNeeded { get; }

    public double? PeakOperationsPerSecond { get; }

    public double? PeakStoreReadsPerSecond { get; }

    public double? PeakChangesPerSecond { get; }

    public int MessagesPerSecond { get; }

    public IReadOnlyList<ThroughputLimits> Limits { get; }

    private string Peak => $"{(_isPeakGiven ? "a" : "the log's")} peak of {Count(Math.Ceiling(PeakOperationsPerSecond ?? 0), "operation")} a second";

    private ThroughputLimits Best => Limits.MaxBy(limits => limits.OfCluster)!;

    public static double? PeakOf(Trace trace, Rates rates) => rates.PeakOperationsPerSecond ?? trace.Summary.PeakRate.Value;

    private static string Rate(double? perSecond, string noun = "operation") => Count(TwoDigits(Math.Ceiling(perSecond ?? 0)), noun);

    /// <summary>Rounded down.</summary>
    private static long TwoDigits(double value) => value < 100 ? (long)value : 10 * TwoDigits(value / 10);

    /// <summary>
    /// How many busy servers saturate one balancer. If the servers get N messages for each key that the balancer gets, the answer is N. N
    /// falls as servers are added, so it is taken from the first run that has more than N servers. Beyond the largest run, N is assumed
    /// to halve each time that the servers double.
    /// </summary>
    private static long Carried(IReadOnlyList<RunResult> runs, bool warm)
    {
        var fitting = runs.TakeWhile(run => MessagesForEachKey(run) >= run.Servers).ToList();
        return TwoDigits(fitting.Count < runs.Count
            ? Math.Max(MessagesForEachKey(runs[fitting.Count]), fitting.LastOrDefault()?.Servers ?? 1)
            : Math.Sqrt(MessagesForEachKey(runs[^1]) * runs[^1].Servers));

        // A run in which the balancer got nothing shows no limit, however few messages there were.
        double MessagesForEachKey(RunResult run) => run.Half(warm) is var half && half.BalancerKeys > 0
            ? (double)half.ServerMessages.Sum() / half.BalancerKeys
            : Math.Max(half.ServerMessages.Sum(), run.Servers);
    }
}
