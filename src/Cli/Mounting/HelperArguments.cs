namespace Bwmms.Cli;

/// <summary>The words that <c>mount(8)</c> gives a helper.</summary>
internal sealed class HelperArguments
{
    public const string Synopsis = "mount.bwmms HOST:PORT[,HOST:PORT...]:/SUBDIR DIR [-sfnvrw] [-o OPTION[,OPTION...]]";

    private readonly Queue<string> _unread;
    private readonly List<string> _operands = [];

    public HelperArguments(string[] args)
    {
        _unread = new(args);
        while (_unread.TryDequeue(out string? word))
        {
            if (word is ['-', _, ..])
            {
                ReadSwitches(word);
            }
            else
            {
                _operands.Add(word);
            }
        }

        if (_operands is not [_, not ""])
        {
            throw new UsageException($"usage: {Synopsis}");
        }
    }

    public string Source => _operands[0];

    public string Directory => Path.TrimEndingDirectorySeparator(Path.GetFullPath(_operands[1]));

    public List<string> Options { get; } = [];

    /// <summary>Unknown options are ignored.</summary>
    public bool IsSloppy { get; private set; }

    /// <summary>The words are checked, and nothing is mounted.</summary>
    public bool IsFake { get; private set; }

    public bool IsVerbose { get; private set; }

    /// <summary>The servers and the directory that the source names. There may be no servers, since a settings file can name them.</summary>
    public (string Servers, string Subdirectory) SplitSource()
    {
        int slash = Source.IndexOf('/', StringComparison.Ordinal);
        var (servers, subdirectory) = slash < 0 ? (Source, "/") : (Source[..slash], Source[slash..]);
        bool isSeparated = slash < 0 || servers.EndsWith(':');
        servers = servers.EndsWith(':') ? servers[..^1] : servers;
        return isSeparated && (servers == "" || Flags.ListOf(Flags.ParseAddress)(servers).Item1) ? (servers, subdirectory)
            : throw new UsageException($"expected HOST:PORT[,HOST:PORT...]:/SUBDIR, with any IPv6 address in brackets, not '{Source}'");
    }

    /// <summary>A comma between double quotes is part of a value.</summary>
    private static IEnumerable<string> SplitOptions(string list)
    {
        var (option, isQuoted) = ("", false);
        foreach (char letter in list)
        {
            if (letter == '"')
            {
                isQuoted = !isQuoted;
            }
            else if (letter == ',' && !isQuoted)
            {
                yield return option;
                option = "";
            }
            else
            {
                option += letter;
            }
        }

        yield return isQuoted ? throw new UsageException("-o: a quote is not closed") : option;
    }

    private void ReadSwitches(string word)
    {
        for (int at = 1; at < word.Length; at++)
        {
            switch (word[at])
            {
                case 's':
                    IsSloppy = true;
                    break;
                case 'f':
                    IsFake = true;
                    break;
                case 'v':
                    IsVerbose = true;
                    break;
                case 'n':
                    // It asks to leave /etc/mtab alone, and this helper never writes there.
                    break;
                case 'r' or 'w':
                    Options.Add(word[at] == 'r' ? "ro" : "rw");
                    break;
                case 'o':
                    Options.AddRange(SplitOptions(ValueAfter(word, at)).Where(option => option != ""));
                    return;
                case 't':
                    _ = ValueAfter(word, at);
                    return;
                case 'N':
                    throw new UsageException("-N is not supported: run mount in that namespace, with nsenter");
                default:
                    throw new UsageException($"unknown option '{word}'; usage: {Synopsis}");
            }
        }
    }

    private string ValueAfter(string word, int at) =>
        at + 1 < word.Length ? word[(at + 1)..]
        : _unread.TryDequeue(out string? next) ? next
        : throw new UsageException($"-{word[at]} needs a value");
}
