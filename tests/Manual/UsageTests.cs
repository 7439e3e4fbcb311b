using System.CommandLine;
using System.Text.RegularExpressions;
using Bwmms.Cli;

namespace Bwmms.Tests.Manual;

/// <summary>Holds what the pages say of commands and flags against the real command line, even where an example cannot be run.</summary>
public sealed partial class UsageTests
{
    [Fact]
    public void Every_command_in_an_example_is_good_usage()
    {
        List<string> mistakes = [];
        int parsed = 0;
        foreach (var page in MarkdownPage.All)
        {
            Dictionary<string, string> exported = [];
            foreach (var block in page.Blocks.Where(block => block.Language == "sh"))
            {
                foreach (string[] words in block.Commands.SelectMany(SimpleCommands))
                {
                    if (words is ["export", .. var settings])
                    {
                        Array.ForEach(settings, setting => exported[setting.Split('=')[0]] = setting.Split('=', 2)[^1]);
                    }
                    else if (ArgumentsOfTheTool(words) is { } args)
                    {
                        parsed++;
                        mistakes.AddRange(MistakeIn(args, exported) is { } mistake ? [$"{block.Place}: {mistake}"] : []);
                    }
                }
            }
        }

        Assert.NotEqual(0, parsed);
        Assert.True(mistakes.Count == 0, string.Join('\n', mistakes));
    }

    [Fact]
    public void The_reference_has_every_flag_and_no_other()
    {
        var root = Program.Define(new Terminal(TextWriter.Null, TextWriter.Null));
        var real = Below(root).SelectMany(command => command.Options).SelectMany(option => option.Aliases.Append(option.Name))
            .Where(name => Flag().IsMatch(name)).ToHashSet();
        var documented = Flag().Matches(new MarkdownPage("docs/commands.md").Prose).Select(flag => flag.Value).ToHashSet();

        Assert.Empty(real.Except(documented));
        Assert.Empty(documented.Except(real));

        static IEnumerable<Command> Below(Command command) => command.Subcommands.SelectMany(Below).Prepend(command);
    }

    private static string[]? ArgumentsOfTheTool(string[] words) => words switch
    {
        ["bwmms", .. var args] => args,
        ["dotnet", "run", ..] when words.Contains("src/Cli") => [.. words.SkipWhile(word => word != "--").Skip(1)],
        _ => null,
    };

    /// <summary>Does what the tool does before it runs a command.</summary>
    private static string? MistakeIn(string[] args, Dictionary<string, string> environment)
    {
        var terminal = new Terminal(TextWriter.Null, TextWriter.Null) { Environment = environment.GetValueOrDefault };
        var root = Program.Define(terminal);
        var line = new CommandLine(root, args);
        return Record.Exception(() =>
        {
            var parsed = CommandLine.Parse(root, line.Words);
            bool takesSettings = line.Mistake is null && parsed.CommandResult.Command != root;
            Usage.Check(line, takesSettings ? CommandLine.Parse(root, Settings.Complete(line.Words, parsed, terminal)) : parsed);
        })?.Message;
    }

    /// <summary>The words of each command on the line, without quotes, redirections and the comment. <c>$(...)</c> gives 0.</summary>
    private static IEnumerable<string[]> SimpleCommands(string line)
    {
        List<string> words = [];
        foreach (Match token in ShellToken().Matches(Substitution().Replace(line, "0") + "\n"))
        {
            if (token.Groups["word"].Success)
            {
                words.Add(token.Value.Replace("'", "").Replace("\"", ""));
            }
            else if (token.Groups["end"].Success)
            {
                yield return [.. words];
                words.Clear();
            }
        }
    }

    [GeneratedRegex("""#.*|\d?[<>]+ *[^\s|;]+|(?<end>[|&;\n])|(?<word>(?:'[^']*'|"[^"]*"|[^\s|&;<>'"])+)""")]
    private static partial Regex ShellToken();

    [GeneratedRegex(@"\$\([^)]*\)")]
    private static partial Regex Substitution();

    [GeneratedRegex(@"(?<![\w-])--[a-z][a-z-]*")]
    private static partial Regex Flag();
}
