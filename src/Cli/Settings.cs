using System.CommandLine;

namespace Bwmms.Cli;

/// <summary>
/// Fills in flags that the command line leaves out: <c>--lease</c> from <c>BWMMS_LEASE</c>, or else from a line
/// <c>lease = 5s</c> in the file that <c>--config</c> names.
/// </summary>
internal static class Settings
{
    private const string Config = "--config";
    private const int MaxFileBytes = 1 << 20;

    private static readonly string[] Serving = ["up", "balancer", "mds", "edge", "mount"];
    private static readonly string[] ForAccess = ["--token-file", "--tls", "--tls-ca"];

    public static Option<string> NewOption() =>
        new(Config) { Description = "A file of NAME = VALUE lines, for flags that are not given", HelpName = "FILE", Recursive = true };

    public static string[] Complete(string[] words, ParseResult parsed, Terminal terminal)
    {
        var path = PathTo(parsed.CommandResult.Command);
        string top = path.First().Name;
        string? file = parsed.GetResult(Config)?.Tokens is [var token] ? token.Value : terminal.Environment(Variable(Config));
        var lines = string.IsNullOrEmpty(file) ? [] : ReadFile(file, parsed.RootCommandResult.Command);
        List<string> added = [];
        foreach (var option in path.SelectMany(command => command.Options).Where(option => IsSetting(top, option.Name) && !parsed.IsGiven(option)))
        {
            string variable = Variable(option.Name);
            var (source, value) = terminal.Environment(variable) is { Length: > 0 } set ? (variable, set) : lines.GetValueOrDefault(option.Name);
            if (value is not null)
            {
                added.AddRange(Check(option, source, value));
            }
        }

        int end = words.TakeWhile(word => word != CommandLine.EndOfOptions).Count();
        return [.. words[..end], .. added, .. words[end..]];
    }

    /// <summary>The words that give a flag this value. If it cannot have it, the error names <paramref name="source"/>.</summary>
    public static string[] Check(Option option, string source, string value)
    {
        if (option is Option<bool>)
        {
            return IsOn(source, value) ? [option.Name] : [];
        }

        string[] words = CommandLine.Join(option, value);
        var tried = CommandLine.Parse(new Command("setting") { option }, words);
        return tried.Errors is [var error, ..] ? throw new UsageException($"{source}: {error.Message}") : words;
    }

    public static bool IsOn(string source, string value) => value.ToLowerInvariant() switch
    {
        "true" or "yes" or "on" or "1" => true,
        "false" or "no" or "off" or "0" => false,
        _ => throw new UsageException($"{source}: expected true or false, not '{value}'"),
    };

    /// <summary>The commands from below the root down to this one.</summary>
    private static IEnumerable<Command> PathTo(Command command) =>
        command is RootCommand ? [] : PathTo(command.Parents.OfType<Command>().First()).Append(command);

    /// <summary>
    /// Whether a flag may come from the environment or a file. A replay changes the file system that it runs on, so its target must be
    /// named on its own command line.
    /// </summary>
    private static bool IsSetting(string command, string flag) =>
        Serving.Contains(command) || ForAccess.Contains(flag) || (flag is "--connect" or "--store" or "--http" && command != "replay");

    private static string Variable(string flag) => "BWMMS_" + flag[2..].Replace('-', '_').ToUpperInvariant();

    private static Dictionary<string, (string Source, string Value)> ReadFile(string path, Command root)
    {
        var known = Flatten(root).SelectMany(command => command.Options).Select(option => option.Name).ToHashSet();
        Dictionary<string, (string, string)> settings = [];
        string[] lines = Secrets.Read(
            NewOption(), path, at => new FileInfo(at).Length > MaxFileBytes ? throw new IOException("it is over 1 MiB") : File.ReadAllLines(at));
        foreach (var (index, line) in lines.Select(line => line.Trim()).Index().Where(line => line.Item is not ("" or ['#' or ';', ..])))
        {
            // The line is not repeated, since it may hold a password.
            string source = $"{path}:{index + 1}";
            string[] parts = line.Split('=', 2, StringSplitOptions.TrimEntries);
            string flag = "--" + parts[0].TrimStart('-').ToLowerInvariant().Replace('_', '-');
            string? trouble = parts.Length < 2 ? "expected NAME = VALUE"
                : !known.Contains(flag) ? "the name is not that of any flag"
                : !settings.TryAdd(flag, (source, parts[1] is ['"', .. var quoted, '"'] ? quoted : parts[1])) ? $"{flag[2..]} is set twice"
                : null;
            if (trouble is not null)
            {
                throw new UsageException($"{source}: {trouble}");
            }
        }

        return settings;
    }

    private static IEnumerable<Command> Flatten(Command command) => command.Subcommands.SelectMany(Flatten).Prepend(command);
}
