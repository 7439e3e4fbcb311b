using System.CommandLine;
using System.Globalization;

namespace Bwmms.Cli;

/// <summary>Writes the page bwmms(1) from the commands' own definitions, so that it cannot go out of date.</summary>
internal static class ManualCommand
{
    private const string Opening = """
        .SH NAME
        bwmms \- serve, mount and measure a file system with many metadata servers
        .SH SYNOPSIS
        .B bwmms
        .I COMMAND
        .RI [ FLAG ...]
        .RI [ OPERAND ...]
        .SH DESCRIPTION
        BWMMS is a file system with many metadata servers over one shared database.
        This tool runs its servers, mounts it, operates a cluster, and replays logs to size one.
        .PP
        An ADDR is HOST:PORT, or only a port, which is then on loopback.
        In a SIZE, K, M, G and T are powers of 1,024, and KB, MB, GB and TB powers of 1,000.
        A TIME has a unit, as in 100ms, 5s or 10m.
        """;

    private const string Closing = """
        .SH ENVIRONMENT
        A flag of a serving command or of a mount that is not on the command line comes from the environment, such as
        .B BWMMS_CACHE_SIZE
        for
        .BR \-\-cache\-size ,
        or else from the file that
        .B \-\-config
        or
        .B BWMMS_CONFIG
        names. Other commands take from there only how to reach a cluster or a store.
        .SH FILES
        .TP
        .I /etc/bwmms/bwmms.conf
        The settings of the units bwmms\-balancer, bwmms\-mds and bwmms\-edge.
        .SH EXIT STATUS
        .TP
        0
        Done.
        .TP
        1
        The operation or check failed.
        .TP
        2
        Bad usage, or a trace, net or store that cannot be read.
        .SH SEE ALSO
        .BR mount.bwmms (8),
        and the manual in
        .IR /usr/share/doc/bwmms/docs .
        """;

    public static Command Define(Terminal terminal)
    {
        var command = new Command("manual", "Print the manual page, for man");
        command.SetAction(parsed => terminal.Out.WriteLine(string.Join('\n', Page(parsed.RootCommandResult.Command))));
        return command;
    }

    private static IEnumerable<string> Page(Command root) =>
    [
        $".TH BWMMS 1 \"\" \"BWMMS {typeof(ManualCommand).Assembly.GetName().Version!.ToString(3)}\"",
        ".nh",
        ".ad l",
        Opening,
        ".SH OPTIONS",
        .. root.Options.SelectMany(Describe),
        ".SH COMMANDS",
        .. root.Subcommands.SelectMany(command => Describe(command, "bwmms")),
        ".SH EXAMPLES",
        .. HelpWithExamples.Examples.SelectMany(example => (string[])[Escape(example), ".br"]).SkipLast(1),
        Closing,
    ];

    private static IEnumerable<string> Describe(Command command, string parent)
    {
        string path = $"{parent} {command.Name}";
        string operands = command.Subcommands.Count > 0 ? " COMMAND" : string.Concat(command.Arguments.Select(argument => " " + Form(argument)));
        return
        [
            $".SS \"{Escape(path + operands)}\"",
            Escape(command.Description),
            .. command.Arguments.Where(argument => argument.Description is not null)
                .SelectMany(argument => Entry($@"\fI{Escape(argument.Name)}\fR", argument.Description)),
            .. command.Options.SelectMany(Describe),
            .. command.Subcommands.SelectMany(below => Describe(below, path)),
        ];
    }

    private static string Form(Argument argument)
    {
        string name = argument.Name + (argument.Arity.MaximumNumberOfValues > 1 ? "..." : "");
        return argument.Arity.MinimumNumberOfValues == 0 || argument.HasDefaultValue ? $"[{name}]" : name;
    }

    private static string[] Describe(Option option)
    {
        string names = string.Join(", ", option.Aliases.Append(option.Name).Select(name => $@"\fB{Escape(name)}\fR"));
        if (option.Arity.MinimumNumberOfValues == 0)
        {
            return Entry(names, option.Description);
        }

        string note = option.Required ? " (required)" : option.HasDefaultValue ? $" [default: {Show(option.GetDefaultValue())}]" : "";
        return Entry($@"{names} \fI{Escape(option.HelpName ?? "VALUE")}\fR", option.Description + note);
    }

    private static string? Show(object? value) =>
        value is Array list ? string.Join(',', list.Cast<object>().Select(Show)) : Convert.ToString(value, CultureInfo.InvariantCulture);

    private static string[] Entry(string term, string? meaning) => [".TP", term, Escape(meaning)];

    /// <summary>The mark in front keeps a line that begins with a dot or a quote from being a request.</summary>
    private static string Escape(string? text) => @"\&" + text?.Replace(@"\", @"\e").Replace("-", @"\-");
}
