using static Bwmms.Replay.Figures;

namespace Bwmms.Replay;

/// <summary>The load that so many servers carry, as a multiple of what one does.</summary>
internal sealed record Scaling(int Servers, double Cold, double Warm);

/// <summary>A directory, and the share of all warm operations that one server finished on its names.</summary>
internal sealed record HotDirectory(string Path, double Share);

/// <summary>How far more servers help, and what the busiest of many servers is busy with.</summary>
internal sealed class SpreadAnswer : IAnswer
{
    private const int DirectoriesNamed = 2;
    private const int LongestPath = 60;

    // Within this part of the best, more servers are not worth having.
    private const double NearlyBest = 0.9;

    private readonly Scaling _usual;
    private readonly Scaling _enough;
    private readonly List<double> _inOtherNamespaces;

    /// <param name="findings">Its runs with more and more servers have been made.</param>
    /// <param name="usualServers">The number that was asked for.</param>
    public SpreadAnswer(Findings findings, int usualServers)
    {
        var (one, most) = (findings.Servers[0], findings.Servers[^1]);
        Speedups = [.. findings.Servers.Select(run => new Scaling(run.Servers, Gain(run, warm: false), Gain(run, warm: true)))];
        _usual = Speedups.First(scaling => scaling.Servers >= Math.Max(usualServers, 2));
        _enough = Speedups.First(scaling => scaling.Warm >= NearlyBest * Speedups.Max(other => other.Warm));
        _inOtherNamespaces = [.. findings.Namespaces.Where(run => run.Servers > 1).Select(run => Gain(run, warm: true))];

        var late = most.Half(warm: true);
        var (busiest, messages) =
            most.MessagesByServer.Zip(late.ServerMessages, (server, count) => (server.Key, count)).MaxBy(server => server.count);
        var work = most.Detail!.WarmWork.GetValueOrDefault(busiest, new ServerWork(0, []));
        Directories = [.. work.Directories.Select(hot => new HotDirectory(hot.Key, (double)hot.Value.Operations / late.Operations))];

        // One server alone gets only requests, which tells how many an operation takes.
        IsLimitedByForwards = messages > 2 * work.Operations / one.Half(warm: true).Speedup;

        double Gain(RunResult run, bool warm) => run.Half(warm).Speedup / one.Half(warm).Speedup ?? 1;
    }

    public string Question => "Will the load spread?";

    public string Sentence =>
        $"{Verdict}: {_usual.Servers} servers carry {Times(_usual.Warm)} the load of one"
        + Beyond
        + $"; the busiest of {Speedups[^1].Servers} "
        + (Directories.Count == 0 ? "finishes no operation itself."
            : IsLimitedByForwards ? $"spends most of its messages on forwards and locks, "
                + $"and its hottest directory is {Name(Directories[0])}."
            : $"works most on {string.Join(" and ", Directories.Take(DirectoriesNamed).Where(IsWorthNaming).Select(Name))}.");

    public string Assumption =>
        "Load is the messages that the busiest server gets in the second half of the trace, with MDTs that have room for everything. "
        + "An inode has one host, so one hot file, or the changes and failed lookups in one directory, cannot be spread."
        + (_inOtherNamespaces.DistinctBy(Times).Count() < 2
            ? ""
            : $" Over the namespaces tried, {_usual.Servers} servers carry "
                + $"from {Times(_inOtherNamespaces.Min())} to {Times(_inOtherNamespaces.Max())}.");

    /// <summary>Each is the run's <c>speedup</c> over that of one server.</summary>
    public IReadOnlyList<Scaling> Speedups { get; }

    /// <summary>Beyond this number, more servers add less than a tenth.</summary>
    public int UsefulServers => _enough.Servers;

    /// <summary>Those of the busiest server in the run with the most servers, the hottest first.</summary>
    public IReadOnlyList<HotDirectory> Directories { get; }

    /// <summary>Less than half of that server's messages were for operations that it finished.</summary>
    public bool IsLimitedByForwards { get; }

    private string Beyond =>
        _enough.Servers > _usual.Servers && _enough == Speedups[^1] ? $", and {_enough.Servers} carry {Times(_enough.Warm)}"
        : _enough.Servers > _usual.Servers ? $", and it {(Falls ? "peaks" : "levels off")} at {Times(_enough.Warm)} with {_enough.Servers}"
        : _usual.Warm < NearlyBest * _enough.Warm ? $", but it peaks at {Times(_enough.Warm)} with {_enough.Servers}"
        : Falls ? ", and many more carry less"
        : ", and more add little";

    private bool Falls => Speedups[^1].Warm < NearlyBest * _enough.Warm;

    /// <summary>By the best that up to eight servers do.</summary>
    private string Verdict => Speedups.Where(scaling => scaling.Servers <= 8).Max(scaling => scaling.Warm) switch
    {
        < 1.5 => "No",
        < 4 => "Partly",
        _ => "Yes",
    };

    private bool IsWorthNaming(HotDirectory hot) => hot.Share >= Directories[0].Share / 4;

    private static string Times(double gain) => FormattableString.Invariant($"{gain:0.0} times");

    private static string Name(HotDirectory hot) =>
        $"{(hot.Path.Length > LongestPath ? "..." + hot.Path[^LongestPath..] : hot.Path)} ({Percent(hot.Share)} of all operations)";
}
