using System.Globalization;
using System.Text.RegularExpressions;

namespace Bwmms.Replay;

/// <summary>One line of a listing. <paramref name="Number"/> is 0 if it has no inode number that can be used.</summary>
internal readonly record struct ListedPath(ReadOnlyMemory<char> Path, ulong Number = 0, bool IsDirectory = false);

/// <summary>One way in which a program lists a namespace, a name on each line.</summary>
/// <param name="Name">The program, as a message should give it.</param>
/// <param name="Expected">What a line should have.</param>
/// <param name="Parse">Gives null for a line that is malformed.</param>
internal sealed partial record ListingFormat(string Name, string Expected, Func<string, ListedPath?> Parse)
{
    public const string Names = "find, hdfs dfs -ls -R, or hdfs oiv -p Delimited";

    // As find's %y or %M gives it.
    private const string Kind = "(?<kind>[bcdDflpsU]|[-bcdlps][-rwxsStT]{9})";
    private const string Number = "(?<number>[0-9]{1,20})";
    private const string Gap = "([ ]+|[\t,;|])";

    // At the start of a line. Its first name has no separator, so that a row of a table that ends in a path does not pass for one.
    private const string Path = @"(?<path>[^\s,;|/""]*(/\P{Cc}*?)?)";

    /// <summary>From the most particular to the least, since the first that fits is taken.</summary>
    private static readonly ListingFormat[] All =
    [
        new("hdfs dfs -ls -R", "permissions, replication, owner, group, size, date, time and path", text => Match(HdfsLs(), text)),
        new("find -ls", "the eleven columns of find -ls", FindLs),
        new("find", "an inode number, a kind and a path", text => Match(NumberAndKindFirst(), text)),
        new("find", "an inode number and a path", text => Match(NumberFirst(), text)),
        new("find", "a kind and a path", text => Match(KindFirst(), text)),
        new("find", "a path, an inode number and a kind", text => Match(NumberAndKindLast(), text)),
        new("find", "a path and an inode number", text => Match(NumberLast(), text)),
        new("find", "a path and a kind", text => Match(KindLast(), text)),
    ];

    private static readonly ListingFormat PlainPaths = new("find", "a path", text => new ListedPath(text.AsMemory()));

    public bool HasOnlyPaths => ReferenceEquals(this, PlainPaths);

    /// <summary>Null unless these are the first lines of a listing.</summary>
    public static ListingFormat? Recognise(IEnumerable<string> lines)
    {
        List<string> head = [.. lines.Where(text => OivColumns.IsHeader(text) || !IsRemark(text))];
        if (OivColumns.Recognise(head) is { } columns)
        {
            return new ListingFormat("hdfs oiv -p Delimited", "a path and the other columns of the header", columns.Parse);
        }

        // Without any slash, it is more likely a table of numbers or words.
        return !head.Exists(text => text.Contains('/', StringComparison.Ordinal)) ? null
            : Array.Find(All, format => FitsMost(head, text => format.Parse(text) is not null))
                ?? (FitsMost(head, PathAlone().IsMatch) ? PlainPaths : null);
    }

    /// <summary>A header, or what the program wrote to standard error.</summary>
    public static bool IsRemark(string text) => string.IsNullOrWhiteSpace(text) || Remark().IsMatch(text);

    private static ulong ReadNumber(ReadOnlySpan<char> digits) =>
        ulong.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out ulong number) && number <= Layouts.MaxNumber ? number : 0;

    private static bool FitsMost(List<string> head, Func<string, bool> fits) => head.Count(fits) * 2 > head.Count;

    private static ListedPath? Match(Regex pattern, string text) => pattern.Match(text) is { Success: true, Groups: var groups }
        ? new ListedPath(
            text.AsMemory(groups["path"].Index, groups["path"].Length), ReadNumber(groups["number"].ValueSpan), groups["kind"].ValueSpan is ['d', ..])
        : null;

    /// <summary>It escapes names as strace does, and spaces too.</summary>
    private static ListedPath? FindLs(string text) =>
        Match(FindLsLine(), text) is { } found ? found with { Path = StraceText.Unescape(found.Path.Span).AsMemory() } : null;

    [GeneratedRegex(
        @"^(?<kind>[-d])[-rwxtT]{9}[+ ] *([0-9]+|-) .*? [0-9]{4}-[0-9]{2}-[0-9]{2} [0-9]{2}:[0-9]{2} "
        + @"([a-z0-9+.-]+:(//[^/]*)?(?=/))?(?<path>.+)$",
        RegexOptions.ExplicitCapture)]
    private static partial Regex HdfsLs();

    [GeneratedRegex(
        @"^ *" + Number + @" +[0-9]+ (?<kind>[-bcdlps])[-rwxsStT]{9}.? +[0-9]+ .*? +[0-9]{1,2} +([0-9]{2}:[0-9]{2}|[0-9]{4}) "
        + @"(?<path>([^\\ ]|\\.)+)( -> .*)?$",
        RegexOptions.ExplicitCapture)]
    private static partial Regex FindLsLine();

    [GeneratedRegex($"^ *({Number}{Gap}{Kind}|{Kind}{Gap}{Number})({Gap}|$)(?<path>.*)$", RegexOptions.ExplicitCapture)]
    private static partial Regex NumberAndKindFirst();

    [GeneratedRegex($"^ *{Number}{Gap}(?<path>.*)$", RegexOptions.ExplicitCapture)]
    private static partial Regex NumberFirst();

    [GeneratedRegex($"^{Kind}{Gap}(?<path>.*)$", RegexOptions.ExplicitCapture)]
    private static partial Regex KindFirst();

    [GeneratedRegex($"^{Path}{Gap}({Number}{Gap}{Kind}|{Kind}{Gap}{Number})$", RegexOptions.ExplicitCapture)]
    private static partial Regex NumberAndKindLast();

    [GeneratedRegex($"^{Path}{Gap}{Number}$", RegexOptions.ExplicitCapture)]
    private static partial Regex NumberLast();

    [GeneratedRegex($"^{Path}{Gap}{Kind}$", RegexOptions.ExplicitCapture)]
    private static partial Regex KindLast();

    [GeneratedRegex($"^{Path}$", RegexOptions.ExplicitCapture)]
    private static partial Regex PathAlone();

    [GeneratedRegex(
        @"^(find: |ls: |Found [0-9]+ items$| *""?(?i:path)""? *[\t,;|]|[0-9][0-9/-]+ [0-9:,]+ (INFO|WARN|ERROR) |WARNING: )",
        RegexOptions.ExplicitCapture)]
    private static partial Regex Remark();
}
