using System.CommandLine;
using System.Text.Unicode;

namespace Bwmms.Cli;

/// <summary>
/// Sorts the user's words into commands, options and operands, as <c>getopt</c> would, and hands them to the parser in a form that has
/// one reading: each value joined to its option, and the operands after <c>--</c>. Left to itself the parser guesses. It takes
/// <c>rm -rf x</c> for <c>rm -r f x</c>, the path in <c>rm -r true</c> for the switch's value, and the word after <c>--output=</c> for that file.
/// </summary>
internal sealed class CommandLine
{
    public const string EndOfOptions = "--";
    private const string RawArguments = "/proc/self/cmdline";

    private readonly Queue<string> _unread;
    private readonly List<Command> _commands;
    private readonly List<string> _words = [];
    private readonly List<string> _operands = [];

    public CommandLine(RootCommand root, string[] args)
    {
        (_unread, _commands) = (new(args), [root]);
        if (args is [var first, _, ..] && (first == "[suggest]" || first.StartsWith("[suggest:", StringComparison.Ordinal)))
        {
            // A shell asks for completions, and what follows is the line that it has so far.
            _words.Add(first);
            _operands.AddRange(args[1..]);
            return;
        }

        Mistake = Array.Find(args, LostBytes) is { } garbled ? $"'{garbled}' is not UTF-8" : null;
        for (bool optionsEnded = false; _unread.TryDequeue(out string? word);)
        {
            if (optionsEnded || !IsOption(word))
            {
                ReadOperand(word);
            }
            else if (word == EndOfOptions)
            {
                optionsEnded = true;
            }
            else
            {
                ReadOptions(word);
            }
        }
    }

    /// <summary>For <see cref="Parse"/>.</summary>
    public string[] Words => _operands.Count == 0 ? [.. _words] : [.. _words, EndOfOptions, .. _operands];

    /// <summary>
    /// The first mistake in the command line, or null. After a mistake, <see cref="Words"/> show only the command and whether help was
    /// asked for.
    /// </summary>
    public string? Mistake { get; private set; }

    private Command Current => _commands[^1];

    private bool HasRoomForOperand => _operands.Count < Current.Arguments.Sum(argument => (long)argument.Arity.MaximumNumberOfValues);

    /// <summary>
    /// The words that pass an option with its value. An empty value is a separate word, because the parser ignores <c>--name=</c>.
    /// </summary>
    public static string[] Join(Option option, string value) => value == "" ? [option.Name, value] : [$"{option.Name}={value}"];

    /// <summary>
    /// The command's name goes first, or the parser would drop a first word that ends in that name, such as <c>--config=/etc/bwmms</c>.
    /// And a path may begin with @, so it must not name a file of arguments.
    /// </summary>
    public static ParseResult Parse(Command command, string[] words) =>
        command.Parse([command.Name, .. words], new ParserConfiguration { ResponseFileTokenReplacer = null });

    /// <summary>A dash alone is standard input or output, and a negative number is left for its own parser to refuse.</summary>
    private static bool IsOption(string word) => word is ['-', not (>= '0' and <= '9'), ..];

    /// <summary>The runtime turns bytes that are not UTF-8 into U+FFFD, which would name another file.</summary>
    private static bool LostBytes(string word) =>
        word.Contains('\uFFFD') && File.Exists(RawArguments) && !Utf8.IsValid(File.ReadAllBytes(RawArguments));

    private void ReadOperand(string word)
    {
        if (Current.Subcommands.FirstOrDefault(command => command.Name == word) is { } next)
        {
            _commands.Add(next);
            _words.Add(word);
        }
        else if (HasRoomForOperand)
        {
            _operands.Add(word);
        }
        else
        {
            Mistake ??= $"unexpected '{word}'";
        }
    }

    private void ReadOptions(string word)
    {
        int end = word.IndexOfAny(['=', ':']);
        if (Find(end < 0 ? word : word[..end]) is { } named)
        {
            Add(named, end < 0 ? null : word[(end + 1)..]);
            return;
        }

        // Short options may share a dash, as in -rf. The first that takes a value uses the rest of the word as that value.
        List<Option> switches = [];
        for (int at = 1; Find($"-{word[at]}") is { } option; at++)
        {
            string rest = word[(at + 1)..];
            if (rest is "" or ['=' or ':', ..] || option.Arity.MinimumNumberOfValues > 0)
            {
                switches.ForEach(earlier => _words.Add(earlier.Name));
                Add(option, rest switch { "" => null, ['=' or ':', .. var value] => value, _ => rest });
                return;
            }

            switches.Add(option);
        }

        Mistake ??= $"unknown option '{word}'";
    }

    private Option? Find(string name) => Current.Options.Concat(_commands.SelectMany(command => command.Options).Where(option => option.Recursive))
        .FirstOrDefault(option => option.Name == name || option.Aliases.Contains(name));

    private void Add(Option option, string? attached)
    {
        if (option.Arity.MinimumNumberOfValues > 0)
        {
            AddWithValue(option, attached);
        }
        else if (option is Option<bool>)
        {
            AddSwitch(option, attached);
        }
        else if (attached is null)
        {
            _words.Add(option.Name);
        }
        else
        {
            Mistake ??= $"{option.Name} takes no value";
        }
    }

    private void AddWithValue(Option option, string? value)
    {
        if (value is null && (!_unread.TryDequeue(out value) || IsOption(value)))
        {
            Mistake ??= $"{option.Name} needs a value{(value is null ? "" : $" (if that is '{value}', write {option.Name}={value})")}";
            return;
        }

        _words.AddRange(Join(option, value));
    }

    /// <summary>A <c>true</c> or <c>false</c> that follows belongs to the switch only where it cannot be an operand.</summary>
    private void AddSwitch(Option option, string? value)
    {
        value ??= !HasRoomForOperand && _unread.TryPeek(out string? next) && bool.TryParse(next, out _) ? _unread.Dequeue() : bool.TrueString;
        if (!bool.TryParse(value, out _))
        {
            Mistake ??= $"{option.Name}: expected true or false, not '{value}'";
            return;
        }

        _words.AddRange(Join(option, value));
    }
}
