using System.Text.RegularExpressions;

namespace Bwmms.Tests.Manual;

/// <summary>A fenced block. <paramref name="Tags"/> are the words after its language, and <paramref name="Place"/> is its file and line.</summary>
internal sealed record CodeBlock(string Place, string Language, string[] Tags, string[] Lines)
{
    public string Text => string.Join('\n', Lines);

    /// <summary>For a shell block: its lines without the blank ones, and joined where one ends in a backslash.</summary>
    public string[] Commands => Text.Replace("\\\n", " ").Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
}

/// <summary>A Markdown file of the repository, taken apart into code blocks and prose.</summary>
internal sealed partial class MarkdownPage
{
    private static readonly string[] Generated = ["bin", "obj", "artifacts", "TestResults", "BenchmarkDotNet.Artifacts"];

    public MarkdownPage(string path)
    {
        Path = path;
        string text = File.ReadAllText(Repository.File(path)).ReplaceLineEndings("\n");
        Prose = Fence().Replace(text, "");
        Blocks = [.. Fence().Matches(text).Select(fence =>
        {
            string[] words = fence.Groups["info"].Value.Split(' ');
            string place = $"{path}:{text.AsSpan(0, fence.Index).Count('\n') + 1}";
            return new CodeBlock(place, words[0], words[1..], fence.Groups["body"].Value.TrimEnd().Split('\n'));
        })];
    }

    public static IReadOnlyList<MarkdownPage> All { get; } = [.. FilesIn(Repository.Root).Order(StringComparer.Ordinal)
        .Select(file => new MarkdownPage(System.IO.Path.GetRelativePath(Repository.Root, file).Replace('\\', '/')))];

    /// <summary>The pages for users. The others, such as the guide for contributors, have examples that build and test.</summary>
    public static IEnumerable<MarkdownPage> OfTheManual =>
        All.Where(page => page.Path == "README.md" || page.Path.StartsWith("docs/", StringComparison.Ordinal));

    /// <summary>From the root of the repository.</summary>
    public string Path { get; }

    public string Prose { get; }

    public IReadOnlyList<CodeBlock> Blocks { get; }

    private static IEnumerable<string> FilesIn(string folder) => Directory.EnumerateFiles(folder, "*.md").Concat(
        new DirectoryInfo(folder).EnumerateDirectories().Where(child => child.Name[0] != '.' && !Generated.Contains(child.Name))
            .SelectMany(child => FilesIn(child.FullName)));

    [GeneratedRegex(@"^ *```(?<info>[^\n]*)\n(?<body>.*?)^ *```$", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex Fence();
}
