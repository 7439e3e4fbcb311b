namespace Bwmms.Replay;

/// <summary>The fields of a native trace, and what each may hold.</summary>
internal static class NativeRecord
{
    public static readonly string[] Fields = ["op", "path", "target", "time", "client", "result"];

    private static readonly Dictionary<string, Verb> Verbs = Enum.GetValues<Verb>()
        .ToDictionary(TraceOperation.NameOf, StringComparer.OrdinalIgnoreCase);

    /// <param name="sink">Takes the operation, or the complaint.</param>
    /// <param name="line">Where the record begins.</param>
    /// <param name="field">The value of each of <see cref="Fields"/>; empty if it is absent.</param>
    public static void Add(TraceSink sink, in Line line, Func<string, string> field)
    {
        var (op, path, target, time) = (field("op").Trim(), field("path"), field("target"), field("time").Trim());
        string result = field("result").Trim().ToUpperInvariant();
        if (!Verbs.TryGetValue(op, out var verb))
        {
            sink.Malformed(line, $"expected an operation ({string.Join(", ", Verbs.Keys)}), not {SafeText.Quote(op)}");
        }
        else if (path.Length == 0 || (target.Length == 0 && verb is Verb.Rename or Verb.Link or Verb.Symlink))
        {
            sink.Malformed(line, $"{TraceOperation.NameOf(verb)} needs a {(path.Length == 0 ? "path" : "target")}");
        }
        else if (result is not ("" or "OK") && !RecordedResult.IsErrno(result))
        {
            sink.Malformed(line, $"expected ok or an errno name as the result, not {SafeText.Quote(field("result"))}");
        }
        else
        {
            sink.Add(line, new TraceOperation(verb, Absolute(path))
            {
                Target = verb is Verb.Rename or Verb.Link ? Absolute(target) : verb == Verb.Symlink ? target : "",
                Time = time.Length == 0 ? null : ReadTime(sink, line, time),
                Client = field("client").Trim(),
                Result = result == "OK" ? TraceOperation.Ok : result,
            });
        }
    }

    private static string Absolute(string path) => path.StartsWith('/') ? path : "/" + path;

    // The order of the rows is what counts, so a time that cannot be read costs no operation.
    private static double? ReadTime(TraceSink sink, in Line line, string text)
    {
        double? time = TraceTime.Parse(text);
        string? doubt = time is null ? "is not a time, or its day and month are ambiguous, so such times were left out"
            : sink.Summary.Operations == 0 && time is > 36_526 and < 54_789 && !text.Contains(':', StringComparison.Ordinal)
                ? "could be a spreadsheet's number for a day in this half century, but was read as seconds"
            : null;
        if (doubt is not null)
        {
            sink.Summary.Note("time", $"{line.File}:{line.Number}: {SafeText.Quote(text)} {doubt}; write dates as YYYY-MM-DD HH:MM:SS");
        }

        return time;
    }
}
