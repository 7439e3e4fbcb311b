using System.CommandLine;

namespace Bwmms.Cli;

/// <summary>Each script asks the tool itself, through the parser's <c>[suggest]</c> directive, so none goes out of date.</summary>
internal static class CompletionCommand
{
    private static readonly Dictionary<string, string> Scripts = new()
    {
        ["bash"] = """
            _bwmms() {
              local line=${COMP_LINE:0:COMP_POINT}
              line=${line#* }
              mapfile -t COMPREPLY < <(compgen -W "$("$1" "[suggest:${#line}]" "$line" 2>/dev/null)" -- "$2")
            }
            complete -o default -F _bwmms bwmms
            """,
        ["zsh"] = """
            #compdef bwmms
            _bwmms() {
              local line="${words[2,CURRENT]}"
              compadd -- ${(f)"$(bwmms "[suggest:${#line}]" "$line" 2>/dev/null)"} || _files
            }
            # Loaded from $fpath, this file is the body of the first call.
            if [[ $funcstack[1] == _bwmms ]]; then _bwmms "$@"; else compdef _bwmms bwmms; fi
            """,
        ["fish"] = """
            function __bwmms_complete
              set -l line (commandline -cp | string replace -r '^\S+ ' '')
              bwmms "[suggest:"(string length -- "$line")"]" "$line" 2>/dev/null
            end
            complete -c bwmms -a '(__bwmms_complete)'
            """,
    };

    public static Command Define(Terminal terminal)
    {
        var shell = new Argument<string>("SHELL").AcceptOnlyFromAmong([.. Scripts.Keys]);
        var command = new Command("completion", "Print a script that completes commands and flags in a shell") { shell };

        // The parser checks the choices only of a word that comes before "--", and operands reach it after one.
        command.SetAction(parsed => terminal.Out.WriteLine(Scripts.GetValueOrDefault(parsed.GetValue(shell)!)
            ?? throw new UsageException($"SHELL: expected {string.Join(", ", Scripts.Keys)}, not '{parsed.GetValue(shell)}'")));
        return command;
    }
}
