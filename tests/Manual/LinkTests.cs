using System.Text.RegularExpressions;

namespace Bwmms.Tests.Manual;

public sealed partial class LinkTests
{
    [Fact]
    public void Every_relative_link_leads_to_a_file_and_a_heading()
    {
        string[] broken = [.. MarkdownPage.All.SelectMany(
            page => LinksOf(page).Where(link => !Resolves(page, link)).Select(link => $"{page.Path}: {link}"))];
        Assert.True(broken.Length == 0, $"These links lead nowhere:\n{string.Join('\n', broken)}");
    }

    [Fact]
    public void The_index_and_the_readme_list_every_page_in_the_same_order()
    {
        string[] indexed = PagesInTablesOf("docs/README.md");

        Assert.Equal(indexed, PagesInTablesOf("README.md"));
        Assert.Equal(
            MarkdownPage.OfTheManual.Select(page => Path.GetFileName(page.Path)).Where(name => name != "README.md"),
            indexed.Order(StringComparer.Ordinal));

        static string[] PagesInTablesOf(string path) => [.. new MarkdownPage(path).Prose.Split('\n').Where(line => line.StartsWith('|'))
            .SelectMany(row => Link().Matches(row)).Select(link => Path.GetFileName(link.Groups["target"].Value))];
    }

    private static IEnumerable<string> LinksOf(MarkdownPage page) =>
        Link().Matches(InlineCode().Replace(page.Prose, "")).Select(link => link.Groups["target"].Value).Where(target => !target.Contains(':'));

    private static bool Resolves(MarkdownPage page, string link)
    {
        string[] parts = link.Split('#', 2);
        string file = Path.GetFullPath(Repository.File(parts[0] == "" ? page.Path : Path.Join(Path.GetDirectoryName(page.Path), parts[0])));
        return Path.Exists(file)
            && (parts.Length == 1 || AnchorsOf(new MarkdownPage(Path.GetRelativePath(Repository.Root, file))).Contains(parts[1]));
    }

    /// <summary>As GitHub makes them: lower case, without punctuation, with dashes for spaces, and numbered where a heading repeats.</summary>
    private static IEnumerable<string> AnchorsOf(MarkdownPage page) => Heading().Matches(page.Prose)
        .GroupBy(heading => Punctuation().Replace(heading.Groups["title"].Value.ToLowerInvariant(), "").Replace(' ', '-'))
        .SelectMany(same => same.Select((_, repeat) => repeat == 0 ? same.Key : $"{same.Key}-{repeat}"));

    [GeneratedRegex(@"\]\((?<target>[^)]+)\)")]
    private static partial Regex Link();

    [GeneratedRegex("`[^`]*`")]
    private static partial Regex InlineCode();

    [GeneratedRegex("^#+ (?<title>.+)$", RegexOptions.Multiline)]
    private static partial Regex Heading();

    [GeneratedRegex(@"[^\w -]")]
    private static partial Regex Punctuation();
}
