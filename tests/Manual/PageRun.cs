using System.Text.RegularExpressions;
using Bwmms.Mount;

namespace Bwmms.Tests.Manual;

/// <summary>Runs the examples of one page in order, in one shell. The end of docs/README.md says what the tags of a block mean.</summary>
internal sealed partial class PageRun(MarkdownPage page)
{
    private static readonly string[] KnownTags = ["no-run", "slow", "needs-fuse", "output", "figures-vary"];
    private static readonly string[] OtherPrograms = ["bash", "curl", "openssl"];

    private readonly Dictionary<string, int> _ports = [];

    private static bool CanMount => LibFuse.Missing is null && Environment.IsPrivilegedProcess;

    private bool InstallsTheTool => page.Blocks.Any(block => IsWanted(block) && block.Text.Contains("dotnet tool install"));

    public static bool IsWanted(CodeBlock block) => block.Language == "sh" && !block.Tags.Contains("no-run")
        && (!block.Tags.Contains("slow") || Environment.GetEnvironmentVariable("BWMMS_TEST_SLOW_EXAMPLES") is not null);

    /// <summary>Where a mount is not possible, it runs the other examples and then skips the test, with the reason.</summary>
    public async Task RunAsync()
    {
        Assert.Empty(page.Blocks.SelectMany(block => block.Tags).Except(KnownTags));
        string script = string.Join('\n', page.Blocks.Where(IsWanted).Select(block => block.Text).Prepend("bash"));
        Assert.DoesNotContain("0.0.0.0", script);
        OtherPrograms.Where(script.Contains).ToList().ForEach(program => Programs.Require(program));

        await using var shell = new ExampleShell(hasTool: !InstallsTheTool);
        string? printed = null;
        foreach (var block in page.Blocks)
        {
            if (block.Language == "sh")
            {
                printed = IsWanted(block) && (CanMount || !block.Tags.Contains("needs-fuse")) ? await TypeAsync(shell, block) : null;
            }
            else if (block.Tags.Contains("output") && printed is not null)
            {
                bool matches = ShownOutput.Matches(WithFreePorts(block.Text), printed, block.Tags.Contains("figures-vary"));
                Assert.True(matches, $"{block.Place} does not show what was printed:\n{printed}");
            }
            else if (NetSource().Match(block.Text) is { Success: true } net)
            {
                shell.WriteFile($"{net.Groups["name"]}.net", block.Text);
            }
        }

        if (page.Blocks.Any(block => block.Tags.Contains("needs-fuse")))
        {
            Mounts.Require();
        }
    }

    private async Task<string> TypeAsync(ExampleShell shell, CodeBlock block)
    {
        string printed = "";
        foreach (string command in block.Commands)
        {
            string typed = WithFreePorts(command);
            bool runsHere = !InstallsTheTool && NeedsNoShell().IsMatch(typed);
            var outcome = runsHere ? await Tool.RunAsync(typed.Split(' ')[1..]) : await shell.TypeAsync(typed);
            Assert.True(outcome.Exit == 0, $"{block.Place}: this failed: {command}\n{outcome.Error}{outcome.Out}");
            printed += outcome.Out;
        }

        return printed;
    }

    private string WithFreePorts(string text) => Port().Replace(text, port =>
    {
        _ports.TryAdd(port.Value, Programs.FreePort());
        return $"{_ports[port.Value]}";
    });

    /// <summary>A plain command that uses no local file. Running it in this process saves the half second that a start takes.</summary>
    [GeneratedRegex(@"^bwmms (drain|pin|resize|cache|simulate|fs (mkdir|cat|version))(?!.*-file)( [\w/:.-]+)+$")]
    private static partial Regex NeedsNoShell();

    /// <summary>The manual's servers listen on 740x and its edges on 750x, and their HTTP ports are 940x and 950x.</summary>
    [GeneratedRegex(@"\b[79][45]0\d\b")]
    private static partial Regex Port();

    [GeneratedRegex(@"^net (?<name>\w+)", RegexOptions.Multiline)]
    private static partial Regex NetSource();
}
