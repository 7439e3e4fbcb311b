using System.CommandLine;
using Bwmms.Verification;

namespace Bwmms.Cli;

internal static class SimulateCommand
{
    private const int MaxRuns = 100_000_000;
    private const int MaxSeed = 2_000_000_000;
    private const int MaxFailuresShown = 10;

    // Seeds run side by side, and are added up in order, so the output does not depend on the number of cores.
    private const int SeedsAtOnce = 64;

    public static Command Define(Terminal terminal)
    {
        var (seed, json) = (Flags.Number("--seed", "The first seed [default: a random one]", 0, MaxSeed), Flags.Json());
        var runs = Flags.Number("--runs", "How many seeds, counting up from the first", 1, MaxRuns).Default(1);
        var grantSize = Flags.GrantSize(usual: "each seed picks");
        var tiers = Flags.Number("--lock-tiers", "1: clients cache under locks; 2: edges too", 0, 2).Default(0);
        var log = new Option<bool>("--log") { Description = "Print every message, commit and fault of one run" };
        var command = new Command("simulate", "Run a whole cluster under faults, from a seed, and check every invariant")
        {
            seed, runs, grantSize, tiers, log, json,
        };
        command.SetAction(async (parsed, stop) =>
        {
            if (parsed.GetValue(log) && (parsed.GetValue(runs) > 1 || parsed.GetValue(json)))
            {
                throw new UsageException("--log takes one run, and no --json");
            }

            var totals = new Totals(parsed.GetResult(seed) is null ? Random.Shared.Next(MaxSeed) : parsed.GetValue(seed));
            int? size = parsed.ValueOrNull(grantSize);
            var output = parsed.GetValue(log) ? terminal.Out : null;
            int lockTiers = parsed.GetValue(tiers);
            await Task.Run(() => Run(terminal, totals, parsed.GetValue(runs), next => Simulation.Run(next, size, output, lockTiers), stop), stop);
            if (parsed.GetValue(json))
            {
                terminal.PrintJson(totals);
            }
            else
            {
                Print(terminal, totals);
            }

            return totals.Failed == 0 ? ExitCode.Done : ExitCode.Failed;
        });
        return command;
    }

    private static void Run(Terminal terminal, Totals totals, int runs, Func<int, SimulationResult> simulate, CancellationToken stop)
    {
        using var progress = new ProgressLine(terminal);
        foreach (int[] seeds in Enumerable.Range(totals.Seed, runs).Chunk(SeedsAtOnce))
        {
            var results = new SimulationResult[seeds.Length];
            Parallel.For(0, seeds.Length, new ParallelOptions { CancellationToken = stop, MaxDegreeOfParallelism = Environment.ProcessorCount },
                i => results[i] = simulate(seeds[i]));
            Array.ForEach(results, totals.Add);
            if (runs > SeedsAtOnce)
            {
                progress.Report("simulating", totals.Runs, runs);
            }
        }
    }

    private static void Print(Terminal terminal, Totals totals)
    {
        terminal.Print($"{totals.SimulatedSeconds:N0} simulated seconds, {totals.Faults:N0} faults, {totals.Answered:N0} answers checked, "
            + $"{totals.Commits:N0} changes, {totals.TimedOut:N0} timeouts");
        FiringTable.Print(terminal, totals.Transitions);
        PrintCounts(terminal, "operations", totals.Operations);
        PrintCounts(terminal, "request flags", totals.RequestFlags);
        PrintCounts(terminal, "events", totals.Events);
        foreach (var failure in totals.Failures)
        {
            terminal.Print($"seed {failure.Seed} fails at {failure.AtSeconds:F6} s: {failure.Violation}");
        }

        string seeds = totals.Runs == 1 ? $"seed {totals.Seed}" : $"seeds {totals.Seed} to {totals.Seed + totals.Runs - 1}";
        terminal.Print($"{seeds}: {totals.Runs - totals.Failed} passed and {totals.Failed} failed; digest {totals.Digest}");
        if (totals.Failures is [var first, ..])
        {
            terminal.Complain($"to see a failure happen, run again with --seed {first.Seed} --log and the same flags but --runs");
        }
    }

    private static void PrintCounts(Terminal terminal, string title, Dictionary<string, long> counts) =>
        terminal.Print($"{title}: {string.Join(", ", counts.Select(count => $"{count.Key} {count.Value}"))}");

    private sealed record SeedFailure(int Seed, double AtSeconds, string Violation);

    /// <summary>Its properties are the fields of <c>simulate --json</c>.</summary>
    private sealed class Totals(int seed)
    {
        private ulong _digest;

        public int Schema { get; } = 1;

        public int Seed => seed;

        public int Runs { get; private set; }

        public int Failed { get; private set; }

        public List<SeedFailure> Failures { get; } = [];

        public double SimulatedSeconds { get; private set; }

        public long Faults { get; private set; }

        public long Answered { get; private set; }

        public long Commits { get; private set; }

        public long TimedOut { get; private set; }

        public Dictionary<string, long> Transitions { get; } = [];

        public Dictionary<string, long> Operations { get; } = [];

        public Dictionary<string, long> RequestFlags { get; } = [];

        public Dictionary<string, long> Events { get; } = [];

        public Dictionary<string, NetCounts> Nets { get; } = [];

        public string Digest => $"{_digest:x16}";

        public void Add(SimulationResult run)
        {
            (Runs, SimulatedSeconds, Faults) = (Runs + 1, SimulatedSeconds + run.Time.TotalSeconds, Faults + run.Faults);
            (Answered, Commits, TimedOut) = (Answered + run.Answered, Commits + run.Commits, TimedOut + run.TimedOut);
            _digest = (_digest * 31) + run.Digest;
            AddCounts(Transitions, run.Firings);
            AddCounts(Operations, run.Operations);
            AddCounts(RequestFlags, run.Flags);
            AddCounts(Events, run.Events);
            foreach (var (net, counts) in run.Nets)
            {
                if (!Nets.TryAdd(net, counts))
                {
                    Nets[net].Add(counts);
                }
            }

            if (run.Violation is not null && ++Failed <= MaxFailuresShown)
            {
                Failures.Add(new SeedFailure(run.Seed, run.Time.TotalSeconds, run.Violation));
            }
        }

        private static void AddCounts(Dictionary<string, long> totals, Dictionary<string, long> counts)
        {
            foreach (var (name, count) in counts)
            {
                totals[name] = totals.GetValueOrDefault(name) + count;
            }
        }
    }
}
