using System.CommandLine;
using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Replay;

namespace Bwmms.Cli;

internal sealed class ReplayCommand
{
    private const int MaxConcurrency = 4096;
    private const int MaxPadding = 1000;
    private const int MaxRuns = 1000;

    private readonly Terminal _terminal;
    private readonly Command _command = new("replay", "Replay a trace, and measure how much work the MDTs take off the balancer");
    private readonly TraceFlags _trace;
    private readonly Option<int[]> _servers = Flags.Numbers("--servers", "Metadata servers", 1, Flags.MaxServers).Default([4]);

    private readonly Option<int[]> _capacities =
        Flags.Numbers("--capacity", "Entries in each MDT; 0 is the no-cache baseline", 0, Flags.MaxCapacity).Default([TableOptions.DefaultCapacity]);

    private readonly Option<PlacementPolicy[]> _placements = Flags.Placements();
    private readonly Option<int[]> _grantSizes = Flags.GrantSizes();
    private readonly Option<string[]> _routings = Flags.Routings();

    private readonly Option<string[]> _evictions = Flags.Parsed(
        "--eviction", "E[,E...]", "split: hosted entries and hints each have an LRU; lru: they share one", "split or lru",
        Flags.ListOf(text => (text is RunResult.TwoLists or RunResult.OneLru, text))).Default([RunResult.TwoLists]);

    private readonly Option<double> _hostedShare = Flags.HostedShare();
    private readonly Option<bool> _rebalance = Flags.Rebalance();
    private readonly Option<int> _rebalanceAt = Flags.RebalanceAt();
    private readonly Option<int> _concurrency = Flags.Number("--concurrency", "Operations in flight", 1, MaxConcurrency).Default(1);
    private readonly Option<int> _padding = Flags.Number("--padding", "Untouched files to seed beside each name", 0, MaxPadding).Default(0);
    private readonly Option<bool> _noSeed = new("--no-seed") { Description = "Do not create what the trace uses before creating it" };
    private readonly Option<bool> _clientCache = new("--client-cache") { Description = "Let the clients cache, and show what that saves" };
    private readonly Option<bool> _verify = new("--verify") { Description = "Check every MDT transition against the Petri net" };
    private readonly Option<string> _store = Flags.Store(required: false);
    private readonly ClientFlags _client;
    private readonly Option<bool> _json = Flags.Json();
    private readonly Option<string> _report = new("--report")
    {
        Description = "Size the MDT, and write a page that shows why",
        HelpName = "FILE.html",
    };

    private ReplayCommand(Terminal terminal)
    {
        (_terminal, _trace, _client) = (terminal, new TraceFlags(_command), new ClientFlags(_command, terminal));
        Array.ForEach<Option>([.. ForOwnCluster, _routings, _concurrency, _padding, _noSeed, _clientCache, _json, _report], _command.Add);
        _command.SetAction(RunAsync);
    }

    private Option[] ForOwnCluster =>
        [_servers, _capacities, _placements, _grantSizes, _evictions, _hostedShare, _rebalance, _rebalanceAt, _verify, _store];

    public static Command Define(Terminal terminal) => new ReplayCommand(terminal)._command;

    private async Task<int> RunAsync(ParseResult parsed, CancellationToken stop)
    {
        string[]? addresses = parsed.GetValue(_client.Connect) is { Length: > 0 } given ? given : null;
        if (addresses is not null && Array.Find(ForOwnCluster, parsed.IsGiven) is { } clash)
        {
            throw new UsageException($"{clash.Name} cannot be used with --connect: it is for the servers that a replay starts");
        }

        if (parsed.GetValue(_noSeed) && parsed.GetValue(_padding) > 0)
        {
            throw new UsageException("--padding is a part of seeding, so it cannot be used with --no-seed");
        }

        var setups = Setups(parsed);
        using var report = parsed.GetValue(_report) is { } path ? new OutputFile(_report.Name, path, _trace.Paths(parsed)) : null;
        using var trace = Trace.Load(_trace.Paths(parsed), _trace.Settings(parsed), stop);
        TraceFlags.Warn(_terminal, trace.Summary);
        var settings = new RunSettings(
            parsed.GetValue(_concurrency), !parsed.GetValue(_noSeed), parsed.GetValue(_padding), KeepsDetail: report is not null)
        {
            ClientCache = parsed.GetValue(_clientCache),
        };
        List<RunResult> runs;
        using (var progress = new ProgressLine(_terminal))
        {
            runs = addresses is null
                ? await SweepAsync(parsed, setups, trace, settings, progress, stop)
                : await DriveAsync(addresses, setups, trace, settings with { Client = _client.Options(parsed) }, progress, stop);
        }

        Print(parsed, trace.Summary, runs, asked: setups.Count);
        report?.Writer.Write(new HtmlReport(trace.Summary, runs).Render());
        report?.Finish();

        List<string> violations = [.. runs.SelectMany(run => run.Verification?.Violations ?? [])];
        violations.ForEach(_terminal.Complain);
        return violations.Count == 0 ? ExitCode.Done : ExitCode.Failed;
    }

    /// <summary>On a running cluster, only the clients' routing can differ between the setups.</summary>
    private static async Task<List<RunResult>> DriveAsync(
        string[] addresses, List<RunSetup> setups, Trace trace, RunSettings settings, ProgressLine progress, CancellationToken stop)
    {
        if (setups.Count > 1 && trace.HasChanges)
        {
            throw OnlyOneRun("--connect");
        }

        List<RunResult> runs = [];
        foreach (var setup in setups)
        {
            progress.Prefix = setups.Count > 1 ? $"run {runs.Count + 1} of {setups.Count}: " : "";
            runs.Add(await Replayer.RunAsync(trace, addresses, settings.WithRouting(setup.Routing), progress.Report, stop));
        }

        return runs;
    }

    private static UsageException OnlyOneRun(string flag) =>
        new($"{flag} takes one run of a trace that makes changes, since the next would find them made");

    private List<RunSetup> Setups(ParseResult parsed)
    {
        var all =
            from servers in parsed.GetValue(_servers)!
            from placement in parsed.ValueOr(_placements, [PlacementPolicy.Affinity])
            from grantSize in parsed.ValueOr(_grantSizes, [Flags.UsualGrantSize])
            from routing in parsed.GetValue(_routings)!
            from eviction in parsed.GetValue(_evictions)!
            from capacity in parsed.GetValue(_capacities)!
            select new RunSetup(servers, placement, grantSize, routing, eviction, capacity);
        return all.Distinct().Take(MaxRuns + 1).ToList() is { Count: <= MaxRuns } setups
            ? setups
            : throw new UsageException($"a sweep has at most {MaxRuns} runs");
    }

    private async Task<List<RunResult>> SweepAsync(
        ParseResult parsed, List<RunSetup> setups, Trace trace, RunSettings settings, ProgressLine progress, CancellationToken stop)
    {
        var balancer = new BalancerOptions { Rebalance = parsed.GetValue(_rebalance), RebalanceAtPercent = parsed.ValueOrNull(_rebalanceAt) };
        var stores = new StoreOpener(_terminal, stop);
        var local = new LocalRun(
            stores, trace, settings, parsed.GetValue(_store), parsed.GetValue(_hostedShare), balancer, parsed.GetValue(_verify));
        bool canRepeat = local.StoreUrl is null || !trace.HasChanges;
        if (setups.Count > 1 && !canRepeat)
        {
            throw OnlyOneRun("--store");
        }

        OrderedDictionary<RunSetup, RunResult> done = [];
        var comparisons = settings.KeepsDetail && canRepeat ? Comparisons.For(done, parsed.IsGiven(_capacities) ? null : trace.InodesTouched) : [];
        foreach (var setup in setups.Concat(comparisons))
        {
            progress.Prefix = done.Count >= setups.Count ? $"for the report, capacity {setup.Capacity}: "
                : setups.Count > 1 ? $"run {done.Count + 1} of {setups.Count}: "
                : "";
            var run = await local.RunAsync(setup, progress.Report, stop);
            done.Add(setup, run with { IsAside = !setups.Exists(asked => asked.GrantSize == setup.GrantSize) });
        }

        return [.. done.Values];
    }

    /// <summary>The runs after the first <paramref name="asked"/> were made for the report.</summary>
    private void Print(ParseResult parsed, TraceSummary trace, List<RunResult> runs, int asked)
    {
        if (parsed.GetValue(_json))
        {
            _terminal.PrintJson(JsonReport.Build(trace, runs[..asked], runs[asked..]));
            return;
        }

        TextReport.Write(_terminal.Console, trace, runs[..asked]);
        foreach (var cache in runs[..asked].Select(run => run.ClientCache).OfType<CacheCounts>())
        {
            _terminal.Print($"Client caches answered {cache.Hits:N0} of {cache.Requests:N0} requests at once. They sent {cache.RequestsSent:N0} "
                + $"requests and {cache.LockMessagesSent:N0} lock messages: {Math.Abs(cache.Saved):P1} {(cache.Saved < 0 ? "more" : "fewer")} messages.");
        }

        if (parsed.GetValue(_verify))
        {
            var firings = runs.SelectMany(run => run.Verification!.Transitions);
            FiringTable.Print(_terminal, firings.AggregateBy(fired => fired.Key, 0L, (sum, fired) => sum + fired.Value));
            _terminal.Print(runs.TrueForAll(run => run.Verification!.Violations.Count == 0)
                ? "Verified: every transition is one of the net's, no key had two hosts, and the GMDT ended equal to the LDTs."
                : "Verification failed.");
        }

        if (runs.DistinctBy(run => run.Capacity).Count() > 1)
        {
            _terminal.Print(Sizing.Answer(runs));
        }
    }
}
