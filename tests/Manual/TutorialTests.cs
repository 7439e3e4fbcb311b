namespace Bwmms.Tests.Manual;

/// <summary>A class of its own, so that the other pages run while this one waits for a dead server's lease.</summary>
public sealed class TutorialTests
{
    public const string Page = "docs/tutorial.md";

    [Fact]
    public Task The_tutorial_works_from_the_install_to_the_end() => new PageRun(new MarkdownPage(Page)).RunAsync();
}
