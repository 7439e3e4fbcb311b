using System.Buffers;
using System.Globalization;
using System.Text;

namespace Bwmms.Replay;

/// <summary>How strace writes strings and descriptors.</summary>
internal static class StraceText
{
    public const int CurrentDirectory = -100;

    /// <summary>The index after the character at <paramref name="at"/> or, if that opens a string or a descriptor's path, after its end.</summary>
    public static int Skip(string text, int at)
    {
        bool isPath = text[at] == '<' && at > 0 && char.IsAsciiLetterOrDigit(text[at - 1]) && text.AsSpan(at) is ['<', not ('<' or ' '), ..];
        if (text[at] != '"' && !isPath)
        {
            return at + 1;
        }

        // A socket's addresses have an arrow between them.
        bool hasArrows = isPath && text[at + 1] != '/';
        for (at++; at < text.Length && (text[at] != (isPath ? '>' : '"') || (hasArrows && text[at - 1] == '-')); at++)
        {
            at += text[at] == '\\' ? 1 : 0;
        }

        return at + 1;
    }

    /// <summary>Null if the argument is an address, or a string that strace has cut short.</summary>
    public static string? String(string argument) =>
        argument is ['"', .., '"'] && Skip(argument, 0) == argument.Length ? Unescape(argument.AsSpan(1..^1)) : null;

    /// <summary>The number is -1 if there is none. The path is what <c>-y</c> shows, if that is a name that still exists.</summary>
    public static (int Number, string? Path) Descriptor(string argument)
    {
        int length = argument.AsSpan().IndexOfAny('<', ' ') is >= 0 and var found ? found : argument.Length;
        int number = argument.StartsWith("AT_FDCWD", StringComparison.Ordinal) ? CurrentDirectory
            : int.TryParse(argument.AsSpan(0, length), CultureInfo.InvariantCulture, out int parsed) ? parsed
            : -1;
        if (argument.AsSpan(length) is not ['<', not ('<' or ' '), ..] || length == 0 || Skip(argument, length) is var end && end > argument.Length)
        {
            return (number, null);
        }

        string path = Unescape(argument.AsSpan((length + 1)..(end - 1)));
        bool isGone = path.EndsWith(" (deleted)", StringComparison.Ordinal) || argument.AsSpan(end).StartsWith("(deleted)");
        return (number, path.StartsWith('/') && !isGone ? path : "");
    }

    /// <summary>A byte that is not UTF-8 becomes %XX, so that different names stay different.</summary>
    public static string Unescape(ReadOnlySpan<char> text)
    {
        if (!text.Contains('\\'))
        {
            return text.ToString();
        }

        List<byte> bytes = [];
        for (ReadOnlySpan<byte> rest = Encoding.UTF8.GetBytes(text.ToArray()); !rest.IsEmpty;)
        {
            var (value, length) = rest is [(byte)'\\', _, ..] ? Escape(rest[1..]) : (rest[0], 0);
            bytes.Add((byte)value);
            rest = rest[(length + 1)..];
        }

        var name = new StringBuilder();
        for (ReadOnlySpan<byte> rest = [.. bytes]; !rest.IsEmpty;)
        {
            bool isText = Rune.DecodeFromUtf8(rest, out var rune, out int length) == OperationStatus.Done;
            name.Append(isText ? rune.ToString() : $"%{rest[0]:X2}");
            rest = rest[(isText ? length : 1)..];
        }

        return name.ToString();
    }

    private static (int Value, int Length) Escape(ReadOnlySpan<byte> after)
    {
        if (after is [(byte)'x', _, _, ..] && byte.TryParse(after[1..3], NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out byte hex))
        {
            return (hex, 3);
        }

        var (octal, digits) = (0, 0);
        for (; digits < Math.Min(3, after.Length) && after[digits] is >= (byte)'0' and <= (byte)'7'; digits++)
        {
            octal = (octal * 8) + after[digits] - '0';
        }

        return digits > 0 ? (octal, digits) : ("ntrvf"u8.IndexOf(after[0]) is >= 0 and var letter ? "\n\t\r\v\f"[letter] : after[0], 1);
    }
}
