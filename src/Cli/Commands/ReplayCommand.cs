using System.CommandLine;
using Bwmms.BalancerServer;
using Bwmms.Replay;

namespace Bwmms.Cli;

internal sealed class ReplayCommand
{
    private const int MaxConcurrency = 4096;
    private const int MaxRate = 1_000_000_000;
    private const int OperationsWorthAHint = 1_000_000;

    private readonly Terminal _terminal;
    private readonly Command _command = new("replay", "Replay a trace, and measure how much work the MDTs take off the balancer");
    private readonly TraceFlags _trace;
    private readonly SweepFlags _sweep = new();
    private readonly NamespaceFlags _namespace = new();

    private readonly Option<string> _engine = Flags.Parsed(
        "--engine", "ENGINE", "cluster: sockets and a database; memory: the same code without them, far faster [default: memory for a sweep]",
        "cluster or memory", text => (text is RunResult.ClusterEngine or RunResult.MemoryEngine, text));

    private readonly Option<int> _seed =
        Flags.Number("--seed", "Decides the layout, and the memory engine's random choices", 0, int.MaxValue).Default(1);
    private readonly Option<double> _hostedShare = Flags.HostedShare();
    private readonly Option<bool> _rebalance = Flags.Rebalance();
    private readonly Option<int> _rebalanceAt = Flags.RebalanceAt();
    private readonly Option<int> _concurrency = Flags.Number("--concurrency", "Operations in flight", 1, MaxConcurrency).Default(1);
    private readonly Option<bool> _clientCache = new("--client-cache") { Description = "Let the clients cache, and show what that saves" };
    private readonly Option<bool> _verify = new("--verify") { Description = "Check every MDT transition against the Petri net" };
    private readonly Option<string> _store = Flags.Store(required: false);
    private readonly ClientFlags _client;
    private readonly Option<bool> _json = Flags.Json();
    private readonly Option<string> _report = new("--report")
    {
        Description = "Size the MDTs and the cluster, and write a page that shows why",
        HelpName = "FILE.html",
    };

    private readonly Option<int> _peakRate = Flags.Number("--peak-rate", "Operations a second to size for [default: the log's peak]", 1, MaxRate);

    private readonly Option<int> _serverRate =
        Flags.Number("--server-rate", "Messages a second that one server handles", 1, MaxRate).Default(Rates.UsualMessagesPerSecond);

    private ReplayCommand(Terminal terminal)
    {
        (_terminal, _trace, _client) = (terminal, new TraceFlags(_command), new ClientFlags(_command, terminal));
        Array.ForEach<Option>(
            [
                .. ForOwnCluster, .. _namespace.ForSeeding, _engine, _seed, _sweep.Routings, _concurrency, _clientCache, _json, _report,
                _peakRate, _serverRate,
            ],
            _command.Add);
        _command.SetAction(RunAsync);
    }

    private Option[] ForOwnCluster => [.. _sweep.ForServers, _hostedShare, _rebalance, _rebalanceAt, _verify, _store, .. _namespace.ForNewStore];

    public static Command Define(Terminal terminal) => new ReplayCommand(terminal)._command;

    private async Task<int> RunAsync(ParseResult parsed, CancellationToken stop)
    {
        Check(parsed);
        var designs = _sweep.Setups(parsed, _namespace.Count(parsed));
        string engine = ChooseEngine(parsed, runs: designs.Count * _namespace.Count(parsed));
        string[] inputs = [.. _trace.Paths(parsed).Append(_namespace.Listing(parsed)).OfType<string>()];
        using var report = parsed.GetValue(_report) is { } path ? new OutputFile(_report.Name, path, inputs) : null;
        using var trace = await LoadAsync(parsed, stop);
        var setups = _namespace.Shapes(parsed, trace, hasNewStore: !parsed.IsGiven(_client.Connect) && !parsed.IsGiven(_store)).Distinct()
            .SelectMany(shape => designs.Select(design => design with { Engine = engine, Namespace = shape })).ToList();
        CheckRepeatable(parsed, setups, trace);
        if (!parsed.IsGiven(_engine) && NeedsCluster(parsed) is null && !setups[0].IsInMemory && trace.Summary.Operations >= OperationsWorthAHint)
        {
            _terminal.Complain("this is a long trace; --engine memory gives its counts many times faster, without latencies");
        }

        var results = await ReplayAsync(parsed, setups, trace, stop);
        if (parsed.GetValue(_json))
        {
            _terminal.PrintJson(JsonReport.Build(results));
            TextReport.FailureWarning(results.MostFailed).ToList().ForEach(_terminal.Complain);
        }
        else
        {
            ReplayOutput.Print(_terminal, results);
        }

        report?.Writer.Write(new HtmlReport(results).Render());
        report?.Finish();

        List<string> problems = [.. results.Verdicts.SelectMany(verdict => verdict.Violations)];
        problems.AddRange(results.IsPartial ? ["interrupted; the results are partial"] : []);
        problems.ForEach(_terminal.Complain);
        return problems.Count == 0 ? ExitCode.Done : ExitCode.Failed;
    }

    private void Check(ParseResult parsed)
    {
        if (parsed.IsGiven(_client.Connect) && Array.Find(ForOwnCluster, parsed.IsGiven) is { } clash)
        {
            throw new UsageException($"{clash.Name} cannot be used with --connect: it is for the servers that a replay starts");
        }

        if (!parsed.IsGiven(_report) && Array.Find([_peakRate, _serverRate], parsed.IsGiven) is { } idle)
        {
            throw new UsageException($"{idle.Name} needs --report, whose advice it is for");
        }

        if (_namespace.Listing(parsed) == TraceFiles.StandardInput && _trace.Paths(parsed).Contains(TraceFiles.StandardInput))
        {
            throw new UsageException("only one of the trace and --namespace can come from standard input");
        }

        _namespace.Check(parsed);
    }

    /// <summary>A flag that asks for a real store, real servers, or how busy they are.</summary>
    private Option? NeedsCluster(ParseResult parsed) => Array.Find<Option>([_client.Connect, _store, _rebalanceAt], parsed.IsGiven);

    private string ChooseEngine(ParseResult parsed, int runs) => (parsed.GetValue(_engine), NeedsCluster(parsed)) switch
    {
        (RunResult.MemoryEngine, { } flag) => throw new UsageException($"{flag.Name} cannot be used with --engine memory: it needs a real cluster"),
        ({ } given, _) => given,
        (_, null) when runs > 1 => RunResult.MemoryEngine,
        _ => RunResult.ClusterEngine,
    };

    private void CheckRepeatable(ParseResult parsed, List<RunSetup> setups, Trace trace)
    {
        if (setups.Count > 1 && Array.Find<Option>([_client.Connect, _store], parsed.IsGiven) is { } kept
            && (trace.HasChanges || setups[0].Namespace is not null))
        {
            throw new UsageException(trace.HasChanges
                ? $"{kept.Name} takes one run of a trace that makes changes, since the next would find them made"
                : $"{kept.Name} takes one run in a given namespace, since only a new store can be given one");
        }
    }

    private async Task<Trace> LoadAsync(ParseResult parsed, CancellationToken stop)
    {
        Trace trace;
        using (var progress = new ProgressLine(_terminal))
        {
            // Load on another thread, since a command receives signals only after its first await.
            var settings = _trace.Settings(parsed) with { Listing = _namespace.Listing(parsed), Progress = progress.Report };
            trace = await Task.Run(() => Trace.Load(_trace.Paths(parsed), settings, stop), stop).WaitAsync(stop);
        }

        TraceFlags.Warn(_terminal, trace.Summary);
        trace.Listing?.Notes.ForEach(_terminal.Complain);
        return trace;
    }

    private async Task<ReplayResults> ReplayAsync(ParseResult parsed, List<RunSetup> setups, Trace trace, CancellationToken stop)
    {
        using var progress = new ProgressLine(_terminal);
        var sweep = new Sweep(NewRunner(parsed, trace, stop), trace.Summary.Operations, progress, stop);
        sweep.Expect("replaying", setups.Count);
        bool isWhole = await sweep.RunAsync(setups) is not null;
        var results = sweep.Results.Count > 0
            ? new ReplayResults(trace.Summary, trace.Listing, [.. sweep.Results.Values]) { IsPartial = !isWhole }
            : throw new OperationCanceledException(stop);
        if (!parsed.IsGiven(_report))
        {
            return results;
        }

        if (Array.Find(_namespace.ForSeeding, parsed.IsGiven) is { } flag)
        {
            _terminal.Complain($"{flag.Name} is not used for the report's advice, which takes its namespace from --namespace or --namespace-size");
        }

        var rates = new Rates(parsed.GetValue(_serverRate), parsed.ValueOrNull(_peakRate));
        var design = parsed.IsGiven(_client.Connect) ? RunSetup.Of(results.Runs[0]) : setups[0];
        bool isLayoutKnown = _namespace.IsLayoutKnown(parsed, trace, design.Namespace);
        var findings = await new Study(sweep, trace, rates).RunAsync(design, isLayoutKnown, _sweep.GivenCapacities(parsed));
        return results with
        {
            IsPartial = !isWhole || findings.OtherDesigns.Count == 0,
            Comparisons = [.. sweep.Results.Values.Skip(results.Runs.Count)],
            Findings = findings,
            Advice = new Advice(trace, findings, rates),
        };
    }

    /// <summary>With <c>--connect</c>, only a report's further runs are made in this process.</summary>
    private Func<RunSetup, ProgressListener, Task<RunResult>> NewRunner(ParseResult parsed, Trace trace, CancellationToken stop)
    {
        var settings = new RunSettings(parsed.GetValue(_concurrency), _namespace.Seeds(parsed), _namespace.Padding(parsed), parsed.IsGiven(_report))
        {
            ClientCache = parsed.GetValue(_clientCache),
        };
        var balancer = new BalancerOptions { Rebalance = parsed.GetValue(_rebalance), RebalanceAtPercent = parsed.ValueOrNull(_rebalanceAt) };
        var local = new LocalRun(new StoreOpener(_terminal, stop), trace, settings, parsed.GetValue(_hostedShare), balancer, parsed.GetValue(_verify))
        {
            StoreUrl = parsed.GetValue(_store),
            RandomSeed = parsed.GetValue(_seed),
        };
        var remote = parsed.IsGiven(_client.Connect) ? settings with { Client = _client.Options(parsed) } : null;
        return (setup, progress) => remote is null || setup.IsInMemory
            ? local.RunAsync(setup, progress, stop)
            : Replayer.RunAsync(trace, _client.Addresses(parsed), remote.WithRouting(setup.Routing), progress, stop);
    }
}
