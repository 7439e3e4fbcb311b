using System.CommandLine;
using Bwmms.Petri;
using Bwmms.Replay;
using Bwmms.Storage;

namespace Bwmms.Cli;

internal static class Program
{
    public const string InlineCompletions = "DOTNET_SYSTEM_NET_SOCKETS_INLINE_COMPLETIONS";

    public static Task<int> Main(string[] args)
    {
        CompleteSocketsInline();
        var terminal = new Terminal(Console.Out, Console.Error, !Console.IsOutputRedirected, !Console.IsErrorRedirected);
        return MountHelper.IsThisProcess ? MountHelper.RunAsync(args, terminal) : RunAsync(args, terminal);
    }

    /// <summary>
    /// Lets socket completions run on the polling thread, which is safe because strands never block. The runtime reads this setting only
    /// from the environment.
    /// </summary>
    public static void CompleteSocketsInline() =>
        Environment.SetEnvironmentVariable(InlineCompletions, Environment.GetEnvironmentVariable(InlineCompletions) ?? "1");

    public static RootCommand Define(Terminal terminal)
    {
        var root = new RootCommand("BWMMS: a file system with many metadata servers, and a replay that measures what their MDTs save.")
        {
            ReplayCommand.Define(terminal),
            TraceCommands.Convert(terminal),
            TraceCommands.Generate(terminal),
            ServerCommands.Up(terminal),
            ServerCommands.Balancer(terminal),
            ServerCommands.Mds(terminal),
            FsCommand.Define(terminal),
            MountCommand.Define(terminal),
            EdgeCommand.Define(terminal),
            CacheCommand.Define(terminal),
            ClusterCommands.Status(terminal),
            ClusterCommands.Where(terminal),
            SteeringCommands.Drain(terminal),
            SteeringCommands.Pin(terminal),
            SteeringCommands.Resize(terminal),
            FsckCommand.Define(terminal),
            StoreCommand.Define(terminal),
            PetriCommand.Define(terminal),
            SimulateCommand.Define(terminal),
            CompletionCommand.Define(terminal),
            ManualCommand.Define(terminal),
            Settings.NewOption(),
        };
        var help = root.Options.OfType<System.CommandLine.Help.HelpOption>().Single();
        help.Action = new HelpWithExamples();

        // In this tool "/h" and "/?" are paths, so neither the help nor completion may offer them as options.
        help.Aliases.Remove("/h");
        help.Aliases.Remove("/?");
        return root;
    }

    public static async Task<int> RunAsync(string[] args, Terminal terminal, CancellationToken cancellationToken = default)
    {
        var root = Define(terminal);
        var line = new CommandLine(root, args.Length == 0 ? ["--help"] : args);
        var parsed = CommandLine.Parse(root, line.Words);
        try
        {
            if (line.Mistake is null && parsed.Action is not { ClearsParseErrors: true } && parsed.CommandResult.Command != root)
            {
                parsed = CommandLine.Parse(root, Settings.Complete(line.Words, parsed, terminal));
            }

            Usage.Check(line, parsed);
            return await parsed.InvokeAsync(
                new InvocationConfiguration
                {
                    Output = terminal.Out,
                    Error = terminal.Error,
                    EnableDefaultExceptionHandler = false,
                    ProcessTerminationTimeout = TimeSpan.FromSeconds(60),
                },
                cancellationToken);
        }
        catch (OperationCanceledException)
        {
            terminal.Complain("interrupted");
            return ExitCode.Failed;
        }
        catch (Exception error) when (ExitCodeOf(error) is { } exit)
        {
            terminal.Complain(error.Message);
            return exit;
        }
    }

    /// <summary>Null for an exception that only a bug can cause.</summary>
    private static int? ExitCodeOf(Exception error) => error switch
    {
        UsageException or TraceException or NetException => ExitCode.BadUsage,
        StoreException or IOException or UnauthorizedAccessException => ExitCode.Failed,
        _ => null,
    };
}

internal static class ExitCode
{
    public const int Done = 0;
    public const int Failed = 1;

    /// <summary>Also input that cannot be read.</summary>
    public const int BadUsage = 2;
}
