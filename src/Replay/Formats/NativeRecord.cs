namespace Bwmms.Replay;

/// <summary>The fields of a native trace, and what each may hold. One that is absent is empty.</summary>
internal readonly record struct NativeRecord(string Op, string Path, string Target, string Time, string Client, string Result)
{
    public static readonly string[] Fields = ["op", "path", "target", "time", "client", "result"];

    private static readonly Dictionary<string, Verb> Verbs = Enum.GetValues<Verb>()
        .ToDictionary(TraceOperation.NameOf, StringComparer.OrdinalIgnoreCase);

    /// <summary><paramref name="field"/> gives the value of each of <see cref="Fields"/>.</summary>
    public static NativeRecord From(Func<string, string> field) =>
        new(field("op"), field("path"), field("target"), field("time"), field("client"), field("result"));

    /// <param name="sink">Takes the operation, or the complaint.</param>
    /// <param name="line">Where the record begins.</param>
    public void AddTo(TraceSink sink, in Line line)
    {
        var (op, path, target, time) = (Op.Trim(), Path, Target, Time.Trim());
        string result = Result is TraceOperation.Ok ? "OK" : Result.Trim().ToUpperInvariant();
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
            sink.Malformed(line, $"expected ok or an errno name as the result, not {SafeText.Quote(Result)}");
        }
        else
        {
            sink.Add(line, new TraceOperation(verb, Absolute(path))
            {
                Target = verb is Verb.Rename or Verb.Link ? Absolute(target) : verb == Verb.Symlink ? target : "",
                Time = time.Length == 0 ? null : ReadTime(sink, line, time),
                Client = Client.Trim(),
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
