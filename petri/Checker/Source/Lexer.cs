using System.Text.RegularExpressions;

namespace Bwmms.Petri;

/// <summary>Cuts a net's source into tokens. Line breaks and indentation mean nothing, except that a line break ends a comment.</summary>
internal static partial class Lexer
{
    public const int MaxBytes = 1 << 20;

    /// <summary>The source is UTF-8, unless a byte-order mark says otherwise.</summary>
    public static List<Token> Read(Stream stream, string file)
    {
        using var reader = new StreamReader(new MemoryStream(NetFile.ReadAll(stream, file, MaxBytes)));
        string[] lines = reader.ReadToEnd().Split(["\r\n", "\r", "\n"], StringSplitOptions.None);
        List<Token> tokens = [];
        foreach (var (index, line) in lines.Index())
        {
            foreach (var match in Lexeme().Matches(line).Where(match => !match.Groups["comment"].Success))
            {
                var token = new Token(match.Value, file, index + 1);
                tokens.Add(match.Groups["stray"].Success || match.Value.Any(IsUnreadable) ? throw token.Error(Complaint(token.Text)) : token);
            }
        }

        tokens.Add(new Token("", file, tokens.Count == 0 ? 1 : tokens[^1].Line));
        return tokens;
    }

    // U+FFFD is what the decoder makes of a byte that is not UTF-8. The two above it cannot be written in XML.
    private static bool IsUnreadable(char character) => char.IsControl(character) || character >= '\uFFFD';

    private static string Complaint(string text) => text switch
    {
        "\"" => "this text has no closing quote on its line",
        "<" => "unexpected '<': expected the source of a net, and not PNML",
        _ when text.Any(character => character is '\uFFFD' or '\0') => "this is not UTF-8 text; save the file as UTF-8",
        _ when text.Any(IsUnreadable) => $"unexpected character U+{(int)text.First(IsUnreadable):X4}",
        _ => $"unexpected '{text}' (U+{char.ConvertToUtf32(text, 0):X4}); a name has only ASCII letters, digits and _, with dots between its parts",
    };

    [GeneratedRegex(
        """(?<comment>#.*)|"[^"]*"|[A-Za-z0-9_]+(\.[A-Za-z0-9_]+)*|:=|!=|[=:,(){}]|(?<stray>\p{Cs}{2}|\S)""", RegexOptions.ExplicitCapture)]
    private static partial Regex Lexeme();
}
