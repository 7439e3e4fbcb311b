namespace Bwmms.Replay;

/// <summary>The fields of a native trace, and what each may hold.</summary>
internal static class NativeRecord
{
    public static readonly string[] Fields = ["op", "path", "target", "time", "client", "result"];

    private static readonly Dictionary<string, Verb> Verbs = Enum.GetValues<Verb>().ToDictionary(TraceOperation.NameOf, StringComparer.OrdinalIgnoreCase);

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
                Time = time.Length == 0 ? null : TraceTime.Parse(time) ?? NoTime(sink, line, time),
                Client = field("client").Trim(),
                Result = result == "OK" ? TraceOperation.Ok : result,
            });
        }
    }

    private static string Absolute(string path) => path.StartsWith('/') ? path : "/" + path;

    // The order of the rows is what counts, so a time that cannot be read costs no operation.
    private static double? NoTime(TraceSink sink, in Line line, string text)
    {
        sink.Summary.Note("time", $"{line.File}:{line.Number}: {SafeText.Quote(text)} is not a time, or its day and month are ambiguous, "
            + "so such times were left out; write seconds or YYYY-MM-DD HH:MM:SS");
        return null;
    }
}
