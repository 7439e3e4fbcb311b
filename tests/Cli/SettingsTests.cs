using System.Text;
using Bwmms.Cli;

namespace Bwmms.Tests;

public class SettingsTests
{
    [Fact]
    public async Task A_flag_beats_the_environment_which_beats_the_file()
    {
        using var scratch = new Scratch();
        string file = scratch.Write(
            "bwmms.conf", [.. Encoding.Unicode.Preamble, .. Encoding.Unicode.GetBytes("# here\r\nStore = \"sqlite:/file/x\"\r\nlease=1s")]);
        Dictionary<string, string> environment = new() { ["BWMMS_STORE"] = "sqlite:/environment/x", ["BWMMS_CONFIG"] = file };

        (await Tool.RunAsync("fsck", "--config", file)).FailedWith(2, "/file/x");
        (await Tool.RunAsync(environment, "fsck")).FailedWith(2, "/environment/x");
        (await Tool.RunAsync(environment, "fsck", "--store", "sqlite:/flag/x")).FailedWith(2, "/flag/x");
        (await Tool.RunAsync(environment, "replay", Repository.File("samples/small.csv"))).Succeeded();
    }

    [Fact]
    public async Task A_command_that_is_two_levels_down_takes_its_settings_too()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 1);
        await cluster.Client.CreateAsync("/f");

        (await Tool.RunAsync(new Dictionary<string, string> { ["BWMMS_CONNECT"] = cluster.Address }, "fs", "version", "create", "/f")).Succeeded();
    }

    [Theory]
    [InlineData("\nleese = 5s", "conf:2: the name is not")]
    [InlineData("lease 5s", "conf:1: expected NAME = VALUE")]
    [InlineData("lease = soon", "conf:1: --lease: expected a time")]
    [InlineData("rebalance = maybe", "conf:1: expected true or false")]
    [InlineData("lease = 1s\nlease = 2s", "conf:2: lease is set twice")]
    public async Task A_bad_line_is_named(string text, string cause)
    {
        using var scratch = new Scratch();
        (await Tool.RunAsync("balancer", "--config", scratch.Write("conf", text))).FailedWith(2, cause);
    }

    [Fact]
    public async Task Every_command_has_an_example_in_its_help_and_every_example_parses()
    {
        var root = Program.Define(new Terminal(TextWriter.Null, TextWriter.Null));

        Assert.All(HelpWithExamples.Examples, example => Assert.Empty(root.Parse(example.Split(' ')[1..]).Errors));
        foreach (var command in root.Subcommands)
        {
            Assert.Matches($@"Examples:\n  bwmms {command.Name}\s", (await Tool.RunAsync(command.Name, "--help")).Succeeded().Out);
        }
    }

    [Fact]
    public async Task The_manual_page_has_each_command_with_its_operands_and_flags()
    {
        string page = (await Tool.RunAsync("manual")).Succeeded().Out.Replace(@"\&", "").Replace(@"\-", "-");

        Assert.Contains(".SS \"bwmms fs version restore PATH N\"\n", page);
        Assert.Contains(".TP\n\\fB--log-format\\fR \\fIFORMAT\\fR\ntext or json [default: text]\n", page);
    }

    [Fact]
    public async Task The_packaged_settings_set_nothing_and_each_example_in_them_is_a_flag()
    {
        using var scratch = new Scratch();
        string[] lines = File.ReadAllLines(Repository.File("deploy/bwmms.conf"));

        Assert.All(lines, line => Assert.True(line is "" or ['#', ..], line));
        foreach (string example in lines.Where(line => line is ['#', not ' ', ..]))
        {
            (await Tool.RunAsync("manual", "--config", scratch.Write("conf", example[1..]))).Succeeded();
        }
    }

    [Fact]
    public async Task Bash_completes_a_flag()
    {
        string script = (await Tool.RunAsync("completion", "bash")).Succeeded().Out + $$"""
            bwmms() { {{string.Join(' ', ServerProcess.Command())}} "$@"; }
            COMP_LINE='bwmms replay --capa' COMP_POINT=19 _bwmms bwmms --capa
            echo "${COMPREPLY[@]}"
            """;

        Assert.Equal(["--capacity"], (await Programs.RunAsync("/", Programs.Require("bash"), "-c", script)).Lines);
    }
}
