using System.CommandLine;

namespace Bwmms.Tests;

/// <summary>A word that the user means as a path is taken as that path, and no other word is.</summary>
public sealed class CommandLineTests
{
    private static readonly string[] OddNames =
        ["/h", "/?", "/h:x", "/h=x", "/?:", "true", "False", "@x", "[x]", "[suggest]", "fs", "mkdir", "version", RootCommand.ExecutableName, "-1"];

    private static readonly string[] DashedNames = ["-h", "-?", "--help", "--", "-p", "-px", "--connect", "--config=x"];

    [Fact]
    public async Task A_path_that_looks_like_something_else_is_made_and_removed()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        Dictionary<string, string> environment = new() { ["BWMMS_CONNECT"] = cluster.Address };
        foreach (string[] words in OddNames.Select(name => (string[])[name]).Concat(DashedNames.Select(name => (string[])["--", name])))
        {
            Assert.Empty((await Tool.RunAsync(environment, ["fs", "mkdir", "-p", .. words])).Lines);
            Assert.Equal([words[^1].TrimStart('/')], (await cluster.ToolAsync("fs", "ls")).Lines);
            Assert.Empty((await Tool.RunAsync(environment, ["fs", "rm", "-r", .. words])).Lines);
            Assert.Empty((await cluster.ToolAsync("fs", "ls")).Lines);
        }
    }

    [Theory]
    [InlineData("-rf", "unknown option '-rf'")]
    [InlineData("-hf", "unknown option '-hf'")]
    [InlineData("-r=f", "--recursive: expected true or false, not 'f'")]
    [InlineData("--recursive:f", "--recursive: expected true or false, not 'f'")]
    [InlineData("--help=f", "--help takes no value")]
    public async Task A_part_of_an_option_is_not_taken_for_a_path(string option, string cause)
    {
        await using var cluster = await TestCluster.StartAsync(1);
        (await cluster.ToolAsync("fs", "mkdir", "/d", "/f")).Succeeded();

        (await cluster.ToolAsync("fs", "rm", option, "/d")).FailedWith(2, cause);
        Assert.Equal(["d", "f"], (await cluster.ToolAsync("fs", "ls")).Lines);
    }

    [Theory]
    [InlineData("replay /h:none", "/h:none: no such file")]
    [InlineData("replay --json true", "true: no such file")]
    [InlineData("convert --strict false", "false: no such file")]
    [InlineData("petri check --json true", "true: no such file")]
    [InlineData("mount /?", "/?")]
    [InlineData("where /h", "needs --connect")]
    [InlineData("pin /h 1", "needs --connect")]
    [InlineData("cache stat /h", "needs --http")]
    [InlineData("fsck --config /h=none", "/h=none")]
    [InlineData("fsck --config=-none", "cannot use")]
    [InlineData("fsck --config -h", "--config needs a value")]
    [InlineData("[none] fsck", "unexpected '[none]'")]
    public async Task Every_command_reads_its_words_alike(string line, string cause)
    {
        var outcome = await Tool.RunAsync(line.Split(' '));

        Assert.Equal((true, ""), (outcome.Exit != 0, outcome.Out));
        Assert.Contains(cause, outcome.Error);
    }

    [Fact]
    public async Task An_empty_value_does_not_take_the_path_after_it()
    {
        using var scratch = new Scratch();
        string trace = File.ReadAllText(Repository.File("samples/small.csv"));
        string first = scratch.Write("first.csv", trace);

        (await Tool.RunAsync("convert", "--output=", first, scratch.Write("second.csv", trace))).FailedWith(2, "cannot write ''");
        Assert.Equal(trace, File.ReadAllText(first));
    }

    [Fact]
    public async Task A_file_may_have_the_name_of_the_tool()
    {
        using var scratch = new Scratch();
        string file = scratch.Write(RootCommand.ExecutableName, "store = sqlite:/none/fsck");
        (await Tool.RunAsync($"--config={file}", "fsck")).FailedWith(2, "/none/fsck");
    }

    [Theory]
    [InlineData(@"\xff", "is not UTF-8")]
    [InlineData(@"\xef\xbf\xbd", "needs --connect")]
    public async Task Bytes_that_are_not_text_are_not_taken_for_another_name(string bytes, string cause)
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "only Linux shows a process the bytes of its arguments");
        string script = $"{string.Join(' ', ServerProcess.Command())} fs rm $'/a{bytes}'";
        (await Programs.RunAsync("/", Programs.Require("bash"), "-c", script)).FailedWith(2, cause);
    }

    [Theory]
    [InlineData("/h:none")]
    [InlineData("-none")]
    [InlineData("--")]
    [InlineData("--json")]
    [InlineData("/none/status")]
    public async Task A_setting_may_name_any_file(string path)
    {
        var outcome = await Tool.RunAsync(new Dictionary<string, string> { ["BWMMS_TOKEN_FILE"] = path }, "status", "--connect", "1");
        outcome.FailedWith(2, "--token-file: cannot use");
        Assert.Contains(path, outcome.Error);
    }

    [Theory]
    [InlineData("-h")]
    [InlineData("-?")]
    [InlineData("--help")]
    [InlineData("-ph")]
    [InlineData("/k --frob --help")]
    public async Task Help_is_asked_for_with_a_dash(string words) =>
        Assert.Contains("Make directories", (await Tool.RunAsync(["fs", "mkdir", .. words.Split(' ')])).Succeeded().Out);

    [Theory]
    [InlineData("fs --tls false ls / --connect {0}")]
    [InlineData("fs ls --tls=false / --connect={0}")]
    [InlineData("where / --tls false --connect:{0}")]
    [InlineData("status --tls False --connect {0}")]
    public async Task A_switch_can_be_turned_off_where_no_path_is_expected(string line)
    {
        await using var cluster = await TestCluster.StartAsync(1);
        string[] words = line.Replace("{0}", cluster.Address, StringComparison.Ordinal).Split(' ');
        (await Tool.RunAsync(new Dictionary<string, string> { ["BWMMS_TLS"] = "true" }, words)).Succeeded();
    }

    [Theory]
    [InlineData("-o")]
    [InlineData("-o=")]
    public async Task A_short_option_may_have_its_value_attached(string option)
    {
        using var scratch = new Scratch();
        (await Tool.RunAsync("generate", "zipf", "--operations", "1", "--files", "1", option + scratch["a=b"])).Succeeded();
        Assert.True(File.Exists(scratch["a=b"]));
    }

    [Theory]
    [InlineData("replay /", "")]
    [InlineData("fs mk", "mkdir")]
    [InlineData("fs mkdir /h --par", "--parents")]
    public async Task Completion_offers_no_option_for_a_path(string line, string offered) =>
        Assert.Equal(offered, string.Join(' ', (await Tool.RunAsync($"[suggest:{line.Length}]", line)).Lines));
}
