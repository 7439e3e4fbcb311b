using System.Text.RegularExpressions;

namespace Bwmms.Replay;

/// <summary>
/// The columns that Hadoop's offline image viewer writes. A path that holds a comma or a quote is quoted as in CSV, whatever the
/// delimiter; one that holds another delimiter is not, so the fields are counted from the end of the line.
/// </summary>
internal sealed partial record OivColumns(char Delimiter, int Count, int Permission)
{
    private const string Delimiters = "\t,;|";
    private const int MaxLinesAboveHeader = 20;

    // Early releases write no header.
    private static readonly OivColumns Usual = new('\t', Count: 12, Permission: 9);

    public static bool IsHeader(string text) => HeaderOf(text) is not null;

    public static OivColumns? Recognise(List<string> head) => head is not [var first, ..] ? null
        : head.Take(MaxLinesAboveHeader).Select(HeaderOf).OfType<OivColumns>().FirstOrDefault()
        ?? Delimiters.Select(delimiter => Usual with { Delimiter = delimiter })
            .FirstOrDefault(columns => first.Split(columns.Delimiter) is [['/' or '"', ..], .., var mode, _, _] fields
                && fields.Length >= Usual.Count && Permissions().IsMatch(mode));

    public ListedPath? Parse(string text)
    {
        var rest = text.AsMemory();
        bool isDirectory = false;
        for (int column = Count - 1; column > 0; column--)
        {
            int start = rest.Span.LastIndexOf(Delimiter);
            if (start < 0)
            {
                return null;
            }

            isDirectory |= column == Permission && rest.Span[(start + 1)..].TrimStart('"') is ['d', ..];
            rest = rest[..start];
        }

        if (rest.Span is ['"', .. var quoted, '"'])
        {
            rest = quoted.ToString().Replace("\"\"", "\"", StringComparison.Ordinal).AsMemory();
        }

        return rest.Span is ['/', ..] ? new ListedPath(rest, IsDirectory: isDirectory) : null;
    }

    private static OivColumns? HeaderOf(string text) => (
        from delimiter in Delimiters
        let names = Array.ConvertAll(text.Split(delimiter), name => name.Trim(' ', '"').ToLowerInvariant())
        where names is ["path", _, ..] && (names.Contains("replication") || names.Contains("permission"))
        select new OivColumns(delimiter, names.Length, Array.IndexOf(names, "permission"))).FirstOrDefault();

    [GeneratedRegex(@"^[-d]?[-rwxtT]{9}\+?$")]
    private static partial Regex Permissions();
}
