namespace Bwmms.Tests.Manual;

/// <summary>The manual's C# is compiled because it is copied from projects that the solution builds.</summary>
public sealed class SampleCodeTests
{
    [Fact]
    public void Every_block_of_CSharp_is_part_of_a_sample()
    {
        string solution = File.ReadAllText(Repository.File("Bwmms.sln"));
        string[] sources = [.. new DirectoryInfo(Repository.File("samples")).EnumerateDirectories()
            .Where(project => solution.Contains($"{project.Name}.csproj"))
            .SelectMany(project => project.EnumerateFiles("*.cs")).Select(file => Unindented(File.ReadLines(file.FullName)))];
        CodeBlock[] blocks = [.. MarkdownPage.OfTheManual.SelectMany(page => page.Blocks).Where(block => block.Language is "csharp" or "cs")];

        Assert.NotEmpty(blocks);
        Assert.All(blocks, block => Assert.True(sources.Any(source => source.Contains(Unindented(block.Lines))), $"{block.Place} is in no sample"));
    }

    private static string Unindented(IEnumerable<string> lines) => $"\n{string.Join('\n', lines.Select(line => line.Trim()))}\n";
}
