using System.Globalization;
using System.Text.RegularExpressions;

namespace Bwmms.Replay;

/// <summary>A load file of dbench: SMB commands, each with the status that the server gave.</summary>
internal sealed partial class DbenchFormat() : SinglePassFormat("dbench")
{
    private const int DirectoryOption = 0x1;

    private static readonly HashSet<string> OnHandles =
    [
        "Close", "Flush", "ReadX", "WriteX", "LockX", "UnlockX", "Sleep", "QUERY_FILE_INFORMATION", "SET_FILE_INFORMATION", "QUERY_FS_INFORMATION",
    ];

    public override int CountOwnLines(TraceHead head)
    {
        int commands = head.Lines.Count(text => text.Contains("NT_STATUS_", StringComparison.Ordinal) && Command().IsMatch(text));
        return commands * 4 > head.Lines.Count ? commands : 0;
    }

    protected override void Read(IEnumerable<Line> lines, TraceSink sink)
    {
        foreach (var line in lines.Where(line => !sink.Skips(line)))
        {
            if (line.Text.TrimStart().StartsWith('#'))
            {
                sink.Ignore("comment");
            }
            else if (Command().Match(line.Text) is not { Success: true } command)
            {
                sink.Malformed(line, $"expected a command, its arguments and an NT_STATUS, not {SafeText.Quote(line.Text)}");
            }
            else if (OnHandles.Contains(command.Groups["name"].Value))
            {
                sink.Ignore(command.Groups["name"].Value);
            }
            else
            {
                Add(command, line, sink);
            }
        }
    }

    private static void Add(Match command, in Line line, TraceSink sink)
    {
        string[] paths = [.. command.Groups["path"].Captures.Select(path => "/" + path.Value.Replace('\\', '/').TrimStart('/'))];
        long[] numbers = [.. command.Groups["number"].Captures.Select(number => number.Value.StartsWith("0x", StringComparison.Ordinal)
            ? Convert.ToInt64(number.Value, 16)
            : long.Parse(number.Value, CultureInfo.InvariantCulture))];
        var (name, status) = (command.Groups["name"].Value, command.Groups["status"].Value);
        if (Translate(name, paths, numbers) is not { } operation)
        {
            sink.Malformed(line, $"{SafeText.Quote(name)} is not a command of dbench's with these arguments");
        }
        else if (ResultOf(status, operation.Verb) is not { } result)
        {
            sink.Ignore(status);
        }
        else
        {
            sink.Add(line,
                operation with { Result = result, Time = command.Groups["time"].Success ? TraceTime.Parse(command.Groups["time"].Value) : null });
        }
    }

    private static TraceOperation? Translate(string name, string[] paths, long[] numbers) => (name, paths, numbers) switch
    {
        // The disposition: 1 and 4 need the name, 2 needs it to be free, and the others take either.
        ("NTCreateX", [var path], [var options, var disposition, _]) => new TraceOperation(
            disposition is 1 or 4 ? Verb.Open
            : (options & DirectoryOption) != 0 ? (disposition == 2 ? Verb.MkDir : Verb.MkDirs)
            : disposition == 2 ? Verb.Create : Verb.Touch,
            path),
        ("QUERY_PATH_INFORMATION", [var path], _) => new TraceOperation(Verb.Stat, path),
        ("FIND_FIRST", [var pattern], _) => pattern.AsSpan(pattern.LastIndexOf('/')).ContainsAny("*?<>")
            ? new TraceOperation(Verb.ReadDir, pattern[..Math.Max(pattern.LastIndexOf('/'), 1)])
            : new TraceOperation(Verb.Stat, pattern),
        ("Unlink", [var path], _) => new TraceOperation(Verb.Unlink, path),
        ("Mkdir", [var path], _) => new TraceOperation(Verb.MkDir, path),
        ("Rmdir", [var path], _) => new TraceOperation(Verb.RmDir, path),
        ("Deltree", [var path], _) => new TraceOperation(Verb.RmTree, path),
        ("Rename", [var from, var to], _) => new TraceOperation(Verb.Rename, from) { Target = to },
        _ => null,
    };

    /// <summary>Empty where the status says nothing of the names; null where the command failed for a cause that a replay lacks.</summary>
    private static string? ResultOf(string status, Verb verb) => (status, verb) switch
    {
        // Deltree succeeds whether or not the tree is there, and a search that matches nothing has still read its directory.
        ("*", _) or (_, Verb.RmTree) => "",
        ("NT_STATUS_OK", _) or ("NT_STATUS_NO_SUCH_FILE", Verb.ReadDir) => TraceOperation.Ok,
        ("NT_STATUS_OBJECT_NAME_NOT_FOUND" or "NT_STATUS_OBJECT_PATH_NOT_FOUND" or "NT_STATUS_NO_SUCH_FILE", _) => "ENOENT",
        ("NT_STATUS_OBJECT_NAME_COLLISION", not Verb.Rename) => "EEXIST",
        ("NT_STATUS_DIRECTORY_NOT_EMPTY", _) => "ENOTEMPTY",
        ("NT_STATUS_NOT_A_DIRECTORY", not Verb.Open) => "ENOTDIR",
        ("NT_STATUS_FILE_IS_A_DIRECTORY", not Verb.Open) => "EISDIR",
        _ => null,
    };

    [GeneratedRegex(
        """^\s*((?<time>[0-9]+(\.[0-9]+)?)\s+)?(?<name>[A-Za-z_]{1,40})"""
        + """(\s+("(?<path>[^"]*)"|(?<path>[\\/]\S*)|(?<number>0x[0-9a-fA-F]{1,16}|-?[0-9]{1,18})))*"""
        + """\s+(?<status>NT_STATUS_[A-Z_]{2,60}|\*)\s*$""",
        RegexOptions.ExplicitCapture)]
    private static partial Regex Command();
}
