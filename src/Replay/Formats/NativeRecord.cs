using System.Text.RegularExpressions;

namespace Bwmms.Replay;

/// <summary>The fields of a native trace, and what each may hold.</summary>
internal static partial class NativeRecord
{
    private static readonly Dictionary<string, Verb> Verbs = Enum.GetValues<Verb>().ToDictionary(TraceOperation.NameOf, StringComparer.OrdinalIgnoreCase);

    public static void Add(TraceSink sink, long line, string op, string path, string target, string client, string result)
    {
        result = result.Trim();
        if (!Verbs.TryGetValue(op.Trim(), out var verb))
        {
            sink.Malformed(line, $"expected an operation ({string.Join(", ", Verbs.Keys)}), not {SafeText.Quote(op)}");
        }
        else if (path.Length == 0 || (target.Length == 0 && verb is Verb.Rename or Verb.Link or Verb.Symlink))
        {
            sink.Malformed(line, $"{TraceOperation.NameOf(verb)} needs a {(path.Length == 0 ? "path" : "target")}");
        }
        else if (result.Length > 0 && !ResultPattern().IsMatch(result))
        {
            sink.Malformed(line, $"expected ok or an errno name as the result, not {SafeText.Quote(result)}");
        }
        else
        {
            sink.Add(new TraceOperation(verb, Absolute(path))
            {
                Target = verb is Verb.Rename or Verb.Link ? Absolute(target) : target,
                Client = client.Trim(),
                Result = result.Length == 2 ? TraceOperation.Ok : result.ToUpperInvariant(),
                Line = line,
            });
        }
    }

    private static string Absolute(string path) => path.StartsWith('/') ? path : "/" + path;

    [GeneratedRegex("^(ok|E[A-Z0-9]{2,20})$", RegexOptions.IgnoreCase)]
    private static partial Regex ResultPattern();
}
