using System.CommandLine;
using System.Globalization;
using Bwmms.Client;

namespace Bwmms.Cli;

/// <summary>The command line of <c>bwmms fs</c>. <see cref="FsShell"/> does the work.</summary>
internal sealed class FsCommand(Terminal terminal)
{
    private readonly Command _command = new("fs", "Work on the file system of a running cluster");
    private ClientFlags? _flags;

    public static Command Define(Terminal terminal) => new FsCommand(terminal).Define();

    private static Option<bool> Switch(string name, string alias, string description) => new(name, alias) { Description = description };

    private static uint? Id(string text) => uint.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out uint id) ? id : null;

    private static Argument<AttributeChanges> Change(string name, string expected, Func<string, AttributeChanges?> parse) => new(name)
    {
        CustomParser = result =>
        {
            var changes = parse(result.Tokens[0].Value);
            if (changes is null)
            {
                result.AddError($"{name}: expected {expected}, not '{result.Tokens[0].Value}'");
            }

            return changes ?? default;
        },
    };

    private Command Define()
    {
        _flags = new ClientFlags(_command, terminal, choosesRouting: true);
        var (longForm, json) = (Switch("--long", "-l", "Show each entry's attributes"), Flags.Json());
        var parents = Switch("--parents", "-p", "Make missing parents, and accept a directory that exists");
        var recursive = Switch("--recursive", "-r", "Remove directories with all that is in them");
        var symbolic = Switch("--symbolic", "-s", "Make a symbolic link that holds SOURCE as its text");
        var mode = Change("MODE", "an octal mode, such as 755", text =>
            text.Length is > 0 and <= 4 && text.All(digit => digit is >= '0' and <= '7') ? new() { Mode = Convert.ToUInt32(text, 8) } : null);
        var owner = Change("UID[:GID]", "numbers, such as 1000:1000", text => text.Split(':').Select(Id).ToArray() switch
        {
            [{ } uid] => new() { Uid = uid },
            [{ } uid, { } gid] => new() { Uid = uid, Gid = gid },
            _ => null,
        });
        Command[] commands =
        [
            ForEachPath(new("ls", "List directories") { longForm },
                (shell, path, parsed) => shell.ListAsync(path, parsed.GetValue(longForm)), orRoot: true),
            ForEachPath(new("stat", "Show attributes, without following a final link") { json },
                (shell, path, parsed) => shell.StatAsync(path, parsed.GetValue(json))),
            ForEachPath(new("mkdir", "Make directories") { parents },
                (shell, path, parsed) => shell.MakeDirectoryAsync(path, parsed.GetValue(parents))),
            ForEachPath(new("touch", "Create files, or set their times to now"), (shell, path, _) => shell.TouchAsync(path)),
            ForEachPath(new("rm", "Remove files, links and empty directories") { recursive },
                (shell, path, parsed) => shell.RemoveAsync(path, parsed.GetValue(recursive))),
            ForPair(new("mv", "Rename, or move into a directory"), (shell, from, to, _) => shell.MoveAsync(from, to)),
            ForPair(new("ln", "Make a hard link") { symbolic }, (shell, from, to, parsed) => shell.LinkAsync(from, to, parsed.GetValue(symbolic))),
            ForEachPath(new("chmod", "Set permissions") { mode }, (shell, path, parsed) => shell.SetAsync(path, parsed.GetValue(mode))),
            ForEachPath(new("chown", "Set the owner") { owner }, (shell, path, parsed) => shell.SetAsync(path, parsed.GetValue(owner))),
            .. new FsContentCommands(terminal, _flags).Define(),
        ];
        Array.ForEach(commands, _command.Add);
        return _command;
    }

    /// <summary>A path that is refused does not stop the ones after it.</summary>
    private Command ForEachPath(Command command, Func<FsShell, string, ParseResult, Task> run, bool orRoot = false)
    {
        var paths = new Argument<string[]>("PATH") { Arity = orRoot ? ArgumentArity.ZeroOrMore : ArgumentArity.OneOrMore };
        command.Add(paths);
        command.SetAction(async (parsed, stop) =>
        {
            await using var client = await _flags!.ConnectAsync(parsed, stop);
            int exit = ExitCode.Done;
            foreach (string path in parsed.GetValue(paths) is { Length: > 0 } given ? given : ["/"])
            {
                try
                {
                    await run(new FsShell(client, terminal, stop), path, parsed);
                }
                catch (BwmmsException error) when (error.Errno != Errno.ETIMEDOUT)
                {
                    terminal.Complain(error.Message);
                    exit = ExitCode.Failed;
                }
            }

            return exit;
        });
        return command;
    }

    private Command ForPair(Command command, Func<FsShell, string, string, ParseResult, Task> run)
    {
        var (source, target) = (new Argument<string>("SOURCE"), new Argument<string>("TARGET"));
        command.Add(source);
        command.Add(target);
        command.SetAction(async (parsed, stop) =>
        {
            await using var client = await _flags!.ConnectAsync(parsed, stop);
            await run(new FsShell(client, terminal, stop), parsed.GetValue(source)!, parsed.GetValue(target)!, parsed);
        });
        return command;
    }
}
