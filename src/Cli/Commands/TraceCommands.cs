using System.CommandLine;
using System.Globalization;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>The commands that write a native trace.</summary>
internal static class TraceCommands
{
    private const int MaxFiles = 100_000_000;

    public static Command Convert(Terminal terminal)
    {
        var output = Output();
        var command = new Command("convert", "Write a trace of any format as native CSV") { output };
        var trace = new TraceFlags(command);
        command.SetAction((parsed, stop) =>
        {
            using var file = Open(parsed, output, trace.Paths(parsed));

            // Nothing is written until the whole trace has proved readable.
            using var spool = new Spool();
            var summary = TraceReader.Read(trace.Paths(parsed), trace.Settings(parsed) with { Stop = stop }, operation => spool.Write(operation));
            spool.Flush();
            Write(terminal, file, spool.ReadAll(), stop);
            TraceFlags.Warn(terminal, summary);
            terminal.Complain(
                $"{summary.Operations:N0} operations from {summary.Lines:N0} lines of {summary.Format.Name}. {TextReport.Ignored(summary)}"
                    .TrimEnd());
            return Task.CompletedTask;
        });
        return command;
    }

    public static Command Generate(Terminal terminal)
    {
        var (usual, output, names) = (new WorkloadSettings(), Output(), string.Join(", ", Workloads.Names));
        var workload = new Argument<string>("WORKLOAD") { Description = names };
        var seed = Flags.Number("--seed", "The same seed gives the same trace", 0, int.MaxValue).Default(usual.Seed);
        var operations = Flags.Number("--operations", "How many operations", 1, int.MaxValue).Default(usual.Operations);
        var files = Flags.Number("--files", "How many files they use", 1, MaxFiles).Default(usual.Files);
        var clients = Flags.Number("--clients", "How many clients make them", 1, 1_000_000).Default(usual.Clients);
        var spots = Flags.Number("--spots", "moving-hot-spot: places that it goes round", 1, 1_000_000).Default(usual.Spots);
        var period = Flags.Number("--period", "moving-hot-spot: operations in each place", 1, int.MaxValue).Default(usual.Period);
        var skew = Flags.Parsed<double>("--skew", "S", "zipf: the exponent", "a number from 0 to 10",
            text => (double.TryParse(text, CultureInfo.InvariantCulture, out double value) && value is >= 0 and <= 10, value)).Default(usual.Skew);
        var command = new Command("generate", "Write a seeded, synthetic trace")
        {
            workload, seed, operations, files, clients, skew, spots, period, output,
        };
        command.SetAction((parsed, stop) =>
        {
            string name = parsed.GetValue(workload)!;
            using var file = Workloads.Names.Contains(name)
                ? Open(parsed, output, [])
                : throw new UsageException($"expected a workload ({names}), not '{name}'");
            Write(terminal, file, Workloads.Generate(name, new WorkloadSettings
            {
                Seed = parsed.GetValue(seed),
                Operations = parsed.GetValue(operations),
                Files = parsed.GetValue(files),
                Clients = parsed.GetValue(clients),
                Skew = parsed.GetValue(skew),
                Spots = parsed.GetValue(spots),
                Period = parsed.GetValue(period),
            }), stop);
            return Task.CompletedTask;
        });
        return command;
    }

    private static Option<string> Output() =>
        new("--output", "-o") { Description = "The file to write [default: standard output]", HelpName = "FILE" };

    private static OutputFile? Open(ParseResult parsed, Option<string> output, string[] inputs) =>
        parsed.GetValue(output) is { } path and not "-" ? new OutputFile(output.Name, path, inputs) : null;

    private static void Write(Terminal terminal, OutputFile? file, IEnumerable<TraceOperation> operations, CancellationToken stop)
    {
        NativeCsvWriter.Write(file?.Writer ?? terminal.Out, operations, toScreen: file is null && terminal.OutIsScreen, stop);
        file?.Finish();
    }
}
