using System.CommandLine;
using Bwmms.Cli;

namespace Bwmms.Tests;

/// <summary>
/// Every command with its flags and arguments. Each fact is something that a command line may do, so a parser that accepts
/// more only adds facts: <c>values=1</c> says that a flag may have one value, and <c>accepts=5s</c> that it may be that one.
/// </summary>
internal static class CommandLineFacts
{
    public const string Optional = "optional";

    private const int MostCounted = 3;
    private const string AnyText = "sqlite:any/text";

    /// <summary>The parser cannot list what it accepts, so it is shown every word, each bound, and each way to write a value.</summary>
    private static readonly string[] Candidates = string.Join(
        ' ',
        "0 1 2 10 64 100 1000 4096 65536 1000000 100000000 1000000000 2000000000 2147483647 0.5 1,2 0755 7777 1000:1000",
        "64K 1M 4M 1G 1T 1.5MB 5000KB 10GB 1TB 100ms 1.5s 10m 1440m /path",
        ":7401 host:7401 [::1]:7401 host:7401,host:7402 host http://host:7401/ https://host:7401",
        "affinity least-loaded round-robin hash affinity,hash split lru split,lru size gdsf locks close-to-open",
        "csv jsonl strace hdfs dbench keys mermaid dot text json info warning error bash zsh fish").Split(' ');

    public static Facts Observe()
    {
        var facts = new Facts();
        var root = Program.Define(new Terminal(TextWriter.Null, TextWriter.Null));
        Add(facts, "bwmms", root, inherited: []);
        return facts;
    }

    private static void Add(Facts facts, string path, Command command, Option[] inherited)
    {
        Option[] options = [.. command.Options, .. inherited];
        var (least, most) = (command.Arguments.Sum(a => a.Arity.MinimumNumberOfValues), command.Arguments.Sum(a => a.Arity.MaximumNumberOfValues));
        facts.Add(path, [.. Counts("arguments", least, most), .. command.Aliases.Select(alias => $"alias={alias}")]);
        foreach (var (index, argument) in command.Arguments.Index())
        {
            facts.Add($"{path} argument {index + 1}", Accepted(new Command("probe") { argument }, value => [value]));
        }

        // A group such as "fs" does nothing by itself, so its flags are listed with each command that inherits them.
        foreach (var option in command is RootCommand || command.Subcommands.Count == 0 ? options : [])
        {
            facts.Add($"{path} {option.Name}", Describe(option));
        }

        foreach (var child in command.Subcommands)
        {
            Add(facts, $"{path} {child.Name}", child, [.. options.Where(option => option.Recursive)]);
        }
    }

    private static IEnumerable<string> Describe(Option option) =>
    [
        .. option.Required ? [] : (string[])[Optional],

        // The parser's own /h and /? are a bug, since a path can look like them.
        .. option.Aliases.Where(alias => !alias.StartsWith('/')).Order(StringComparer.Ordinal).Select(alias => $"alias={alias}"),
        .. Counts("values", option.Arity.MinimumNumberOfValues, option.Arity.MaximumNumberOfValues),
        .. option.Arity.MinimumNumberOfValues == 0 ? [] : Accepted(new Command("probe") { option }, value => [option.Name, value]),
    ];

    private static IEnumerable<string> Counts(string name, int least, int most) =>
        Enumerable.Range(0, MostCounted + 1).Where(count => count >= least && count <= most).Select(count => $"{name}={count}");

    private static IEnumerable<string> Accepted(Command probe, Func<string, string[]> words) =>
        Candidates.Prepend(AnyText).Where(value => probe.Parse(words(value)).Errors.Count == 0).Select(value => $"accepts={value}");

    /// <summary>A value that the parser passes on unread is checked later, so one fact is all that can be promised of it.</summary>
    public static Facts WithoutUnreadValues(this Facts all)
    {
        var kept = new Facts();
        foreach (string subject in all.Subjects)
        {
            bool isUnread = all[subject].Contains($"accepts={AnyText}");
            kept.Add(subject, all[subject].Except(isUnread ? Candidates.Select(value => $"accepts={value}") : []));
        }

        return kept;
    }
}
