using System.Globalization;
using System.Text.RegularExpressions;

namespace Bwmms.Replay;

/// <summary>A whole system call, or with the name <see cref="Exit"/> the end of a process.</summary>
internal sealed partial record StraceCall(string Name, List<string> Arguments)
{
    public const string Exit = "+++";

    public int Pid { get; init; }

    public double? Time { get; init; }

    public Line Line { get; init; }

    /// <summary>Null if the call did not return, or is to be restarted.</summary>
    public long? Returned { get; init; }

    /// <summary>Empty if the call succeeded.</summary>
    public string Errno { get; init; } = "";

    /// <summary>With <c>-y</c>, what the descriptor that was returned leads to.</summary>
    public string? ReturnedPath { get; init; }

    /// <summary>The process or thread that it has made, or 0.</summary>
    public int Child => IsFork(Name) && Returned is > 0 and <= int.MaxValue ? (int)Returned : 0;

    /// <summary>Empty beyond the last.</summary>
    public string this[int index] => index >= 0 && index < Arguments.Count ? Arguments[index] : "";

    public static bool IsFork(string name) => name is "fork" or "vfork" or "clone" or "clone2" or "clone3";

    /// <summary>Reads <c>name(arguments) = result</c>. Null if the text ends before that does.</summary>
    public static StraceCall? Parse(string text)
    {
        int open = text.IndexOf('(', StringComparison.Ordinal);
        List<string> arguments = [];
        for (int at = open + 1, start = at, depth = 0; at < text.Length; at = StraceText.Skip(text, at))
        {
            char next = text[at];
            if (depth == 0 && next is ',' or ')')
            {
                arguments.Add(text[start..at].Trim());
                start = at + 1;
            }

            depth += next is '(' or '[' or '{' ? 1 : next is ')' or ']' or '}' ? -1 : 0;
            if (depth < 0)
            {
                return Outcome().Match(text, at + 1) is { Success: true } outcome
                    ? Finish(new StraceCall(text[..open], arguments), text, outcome)
                    : null;
            }
        }

        return null;
    }

    /// <summary>Whether some argument that is not a string or a descriptor's path names the flag.</summary>
    public bool Has(string flag) =>
        Arguments.Exists(argument => !argument.AsSpan().ContainsAny('"', '<') && argument.Contains(flag, StringComparison.Ordinal));

    private static StraceCall? Finish(StraceCall call, string text, Match outcome)
    {
        string value = outcome.Groups["value"].Value;
        return value == "-1" && !outcome.Groups["errno"].Success ? null : call with
        {
            Returned = value == "?" ? null : long.TryParse(value, CultureInfo.InvariantCulture, out long number) ? number : 0,
            Errno = value == "-1" ? outcome.Groups["errno"].Value : "",
            ReturnedPath = StraceText.Descriptor(text[outcome.Groups["value"].Index..]).Path,
        };
    }

    [GeneratedRegex(@"\G\s*= (?<value>\?|0x[0-9a-f]+|-?[0-9]+)( (?<errno>E[A-Z0-9_]+) \()?", RegexOptions.ExplicitCapture)]
    private static partial Regex Outcome();
}
