using System.CommandLine;
using System.CommandLine.Parsing;

namespace Bwmms.Cli;

/// <summary>The command line, or something that it names, cannot be used.</summary>
internal sealed class UsageException(string message) : Exception(message);

internal static class Usage
{
    /// <summary>Turns whatever is wrong with a command line into one line.</summary>
    public static void Check(CommandLine line, ParseResult parsed)
    {
        if (parsed.Action is { ClearsParseErrors: true })
        {
            return;
        }

        if ((line.Mistake ?? parsed.Errors.Select(error => error.Message.TrimEnd('.')).FirstOrDefault()) is { } cause)
        {
            throw new UsageException(
                $"{cause.ReplaceLineEndings(" ").Replace("\t", "", StringComparison.Ordinal)}; see '{CommandPath(parsed.CommandResult)} --help'");
        }
    }

    public static string CommandPath(CommandResult command) =>
        command.Parent is CommandResult parent ? $"{CommandPath(parent)} {command.Command.Name}" : "bwmms";
}
