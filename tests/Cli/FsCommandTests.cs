namespace Bwmms.Tests;

public sealed class FsCommandTests : IAsyncLifetime
{
    private TestCluster _cluster;

    [Fact]
    public async Task The_commands_do_what_their_namesakes_do()
    {
        await RunAllAsync("mkdir -p /a/b /a/b /c", "touch /a/f /a/f", "ln /a/f /a/g", "ln -s /a/f /c", "mv /a/g /a/b", "mv /a/b /a/d");

        Assert.Equal(["d", "f"], (await FsAsync("ls /a")).Lines);
        Assert.EndsWith("f -> /a/f", Assert.Single((await FsAsync("ls -l /c")).Lines));
        Assert.Equal(2, (await FsAsync("stat /a/d/g --json")).Json.Number("linkCount"));
        await RunAllAsync("rm -r /a", "rm /c/f /c");
        Assert.Empty((await FsAsync("ls")).Lines);
    }

    [Theory]
    [InlineData("ls /none", "/none: No such file or directory (ENOENT)")]
    [InlineData("mkdir /a", "EEXIST")]
    [InlineData("mkdir -p /a/f", "EEXIST")]
    [InlineData("rm /a", "ENOTEMPTY")]
    [InlineData("rm -r /", "EBUSY")]
    [InlineData("rm -r /a/.", "EINVAL")]
    [InlineData("rm -r /l/", "ENOTDIR")]
    [InlineData("mv /a /a/x", "EINVAL")]
    public async Task A_refusal_is_one_line_and_changes_nothing(string command, string cause)
    {
        await RunAllAsync("mkdir /a", "touch /a/f", "ln -s a /l");
        (await FsAsync(command)).FailedWith(1, cause);
        Assert.Equal(["f"], (await FsAsync("ls /a")).Lines);
    }

    [Fact]
    public async Task A_name_cannot_act_on_the_terminal()
    {
        await _cluster.Client.CreateAsync("/[red]\e[2J\nx");
        Assert.Equal([@"[red]\x1b[2J\x0ax"], (await FsAsync("ls /")).Lines);
    }

    [Fact]
    public async Task Where_names_a_server_that_status_shows()
    {
        string? host = (await _cluster.ToolAsync("where", "/", "--json")).Json.GetProperty("address").GetString();
        var status = (await _cluster.ToolAsync("status", "--json")).Json;

        var hosting = status.GetProperty("servers").EnumerateArray().Single(server => server.Number("mdt.unusedHosted") > 0);
        Assert.Equal((host, 1), (hosting.GetProperty("address").GetString(), status.Number("balancer.activeKeys")));
        Assert.Contains("under the grant of inodes 0 to 3", (await _cluster.ToolAsync("where", "/")).Out);
        Assert.Contains(host!, (await _cluster.ToolAsync("status")).Succeeded().Out);
    }

    public async ValueTask InitializeAsync() => _cluster = await TestCluster.StartAsync();

    public ValueTask DisposeAsync() => _cluster.DisposeAsync();

    private Task<Outcome> FsAsync(string command) => _cluster.ToolAsync(["fs", .. command.Split(' ')]);

    private async Task RunAllAsync(params string[] commands)
    {
        foreach (string command in commands)
        {
            (await FsAsync(command)).Succeeded();
        }
    }
}
