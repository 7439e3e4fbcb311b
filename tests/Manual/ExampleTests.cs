namespace Bwmms.Tests.Manual;

public sealed class ExampleTests
{
    public static TheoryData<string> Pages => [.. MarkdownPage.OfTheManual
        .Where(page => page.Path != TutorialTests.Page && page.Blocks.Any(PageRun.IsWanted)).Select(page => page.Path)];

    [Theory]
    [MemberData(nameof(Pages))]
    public Task The_examples_of_a_page_succeed_and_print_what_it_shows(string page) => new PageRun(new MarkdownPage(page)).RunAsync();
}
