using System.CommandLine;
using Bwmms.MdtCache;
using Bwmms.MetadataServer;
using Bwmms.Replay;
using Bwmms.Storage;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

internal sealed class ReplayCommand
{
    private const int MaxConcurrency = 4096;

    private readonly Argument<string> _trace = new("TRACE") { Description = "The trace file, gzipped or not" };

    private readonly Option<TraceFormat?> _format = Flags.Parsed(
        "--format", "FORMAT", $"{TraceFormat.Names} [default: recognised]", TraceFormat.Names,
        text => TraceFormat.All.FirstOrDefault(format => format.Name == text) is { } format ? (true, format) : default((bool, TraceFormat?)));

    private readonly Option<int[]> _capacities = Flags.Parsed(
        "--capacity", "N[,N...]", "Entries in each MDT, with one run for each; 0 is the no-cache baseline",
        $"whole numbers from 0 to {Flags.MaxCapacity}", Flags.ListOf(Flags.Between(0, Flags.MaxCapacity))).Default([TableOptions.DefaultCapacity]);

    private readonly Option<int> _servers = Flags.Servers(4);
    private readonly Option<int> _grantSize = Flags.GrantSize();
    private readonly Option<double> _hostedShare = Flags.HostedShare();
    private readonly Option<BalancerServer.PlacementPolicy> _placement = Flags.Placement();
    private readonly Option<int> _concurrency = Flags.Number("--concurrency", "Operations in flight", 1, MaxConcurrency).Default(1);
    private readonly Option<bool> _noSeed = new("--no-seed") { Description = "Do not create what the trace uses before creating it" };
    private readonly Option<bool> _verify = new("--verify") { Description = "Check every MDT transition against the Petri net, and that no key has two hosts" };
    private readonly Option<string> _store = Flags.Store(required: false);
    private readonly Option<string[]> _connect = Flags.Connect(required: false);
    private readonly Option<bool> _json = Flags.Json();

    public static Command Define(Terminal terminal)
    {
        var flags = new ReplayCommand();
        var command = new Command("replay", "Replay a trace, and measure how much work the MDTs take off the balancer")
        {
            flags._trace, flags._format, flags._servers, flags._capacities, flags._grantSize, flags._placement, flags._hostedShare,
            flags._concurrency, flags._noSeed, flags._verify, flags._store, flags._connect, flags._json,
        };
        command.SetAction((parsed, stop) => flags.RunAsync(parsed, terminal, stop));
        return command;
    }

    private async Task<int> RunAsync(ParseResult parsed, Terminal terminal, CancellationToken stop)
    {
        string[]? addresses = parsed.GetValue(_connect) is { Length: > 0 } given ? given : null;
        Option[] ownClusterOnly = [_servers, _capacities, _grantSize, _placement, _hostedShare, _verify, _store];
        if (addresses is not null && Array.Find(ownClusterOnly, option => parsed.GetResult(option) is { Implicit: false }) is { } clash)
        {
            throw new UsageException($"{clash.Name} cannot be used with --connect: it is for the servers that a replay starts");
        }

        using var trace = Trace.Load(parsed.GetValue(_trace)!, new TraceSettings { Format = parsed.GetValue(_format) }, stop);
        Warn(terminal, trace.Summary);
        List<RunResult> runs;
        using (var progress = new ProgressLine(terminal))
        {
            var settings = new RunSettings(parsed.GetValue(_concurrency), Seed: !parsed.GetValue(_noSeed));
            Task<RunResult> ReplayAsync(IReadOnlyList<string> at) => new Replayer(trace, settings, progress.Report, stop).RunAsync(at);
            runs = addresses is null ? await SweepAsync(parsed, trace, progress, ReplayAsync, stop) : [await ReplayAsync(addresses)];
        }

        if (parsed.GetValue(_json))
        {
            terminal.PrintJson(JsonReport.Build(trace.Summary, runs));
        }
        else
        {
            TextReport.Write(terminal.Console, trace.Summary, runs);
            if (parsed.GetValue(_verify))
            {
                FiringTable.Print(terminal, runs.SelectMany(run => run.Verification!.Transitions).AggregateBy(fired => fired.Key, 0L, (sum, fired) => sum + fired.Value));
                terminal.Print(runs.TrueForAll(run => run.Verification!.Violations.Count == 0)
                    ? "Verified: every transition is one of the net's, no key had two hosts, and the GMDT ended equal to the LDTs."
                    : "Verification failed.");
            }
        }

        List<string> violations = [.. runs.SelectMany(run => run.Verification?.Violations ?? [])];
        violations.ForEach(terminal.Complain);
        return violations.Count == 0 ? ExitCode.Done : ExitCode.Failed;
    }

    private static void Warn(Terminal terminal, TraceSummary summary)
    {
        summary.Notes.ForEach(terminal.Complain);
        summary.MalformedExamples.ForEach(line => terminal.Complain($"{line}; skipped"));
        if (summary.Malformed > summary.MalformedExamples.Count)
        {
            terminal.Complain($"{summary.Malformed - summary.MalformedExamples.Count} more malformed lines were skipped");
        }
    }

    private async Task<List<RunResult>> SweepAsync(
        ParseResult parsed, Trace trace, ProgressLine progress, Func<IReadOnlyList<string>, Task<RunResult>> replay, CancellationToken stop)
    {
        int[] capacities = parsed.GetValue(_capacities)!;
        string? url = parsed.GetValue(_store);
        if (url is not null && capacities.Length > 1 && trace.HasChanges)
        {
            throw new UsageException("--store takes one run of a trace that makes changes, since the next would find them made");
        }

        List<RunResult> runs = [];
        using var logs = Terminal.NewLogs(LogLevel.Error);
        foreach (int capacity in capacities)
        {
            progress.Prefix = capacities.Length > 1 ? $"run {runs.Count + 1} of {capacities.Length}: " : "";
            var scratch = url is null ? Directory.CreateTempSubdirectory("bwmms-replay-") : null;
            try
            {
                using var store = Flags.OpenStore(url ?? StoreUrl.ForSqlite(Path.Join(scratch!.FullName, "store.db")), create: true);
                var verifier = parsed.GetValue(_verify) ? new LiveVerifier() : null;
                var options = new ServerOptions { Capacity = capacity, HostedShare = parsed.GetValue(_hostedShare), Observer = verifier?.Observer };
                await using var cluster = await LocalCluster.StartAsync(store, parsed.GetValue(_servers), options, parsed.GetValue(_placement), logs, stop);
                verifier?.Cluster = cluster;
                var run = replay(cluster.Addresses);
                await Supervision.GuardAsync(run, cluster.Nodes);
                runs.Add(await run with { Verification = verifier is null ? null : await verifier.FinishAsync(stop) });
            }
            finally
            {
                scratch?.Delete(recursive: true);
            }
        }

        return runs;
    }
}
