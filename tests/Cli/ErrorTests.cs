using System.Net;
using System.Net.Sockets;

namespace Bwmms.Tests;

public class ErrorTests
{
    [Theory]
    [InlineData("replay no-such-trace.csv", "no-such-trace.csv: no such file")]
    [InlineData("replay", "Required argument missing")]
    [InlineData("replay t --serverz 4", "unknown option '--serverz'")]
    [InlineData("replay --frob t", "unknown option '--frob'")]
    [InlineData("replay t --servers 0", "--servers: expected whole numbers from 1 to 64, not '0'")]
    [InlineData("replay t --servers", "--servers")]
    [InlineData("replay t --capacity 1,x", "--capacity: expected whole numbers")]
    [InlineData("replay t --capacity -1", "--capacity: expected whole numbers")]
    [InlineData("replay t --placement best", "--placement: expected affinity, least-loaded, round-robin, hash")]
    [InlineData("replay t --format xml", "--format: expected csv")]
    [InlineData("replay t --connect 127.0.0.1:1 --servers 2", "--servers cannot be used with --connect")]
    [InlineData("mds --store sqlite:x --lease 5", "--lease: expected a time")]
    [InlineData("mds --store mysql://user:secret@db", "sqlite:PATH")]
    [InlineData("mds", "--store")]
    [InlineData("fsck --store sqlite:no-such.db", "no such file")]
    [InlineData("status --connect nowhere", "--connect: expected HOST:PORT")]
    [InlineData("fs ls", "needs --connect")]
    [InlineData("edge --connect 127.0.0.1:1 --cache-dir c --names-size 256", "--names-size: expected a size of at least 1M")]
    [InlineData("frobnicate", "unexpected 'frobnicate'")]
    public async Task Bad_usage_is_one_line_and_exit_2(string line, string cause) => (await Tool.RunAsync(line.Split(' '))).FailedWith(2, cause);

    [Theory]
    [InlineData("up --data")]
    [InlineData("edge --connect 127.0.0.1:1 --cache-dir")]
    public async Task A_file_in_place_of_a_directory_is_named_as_such(string line)
    {
        using var scratch = new Scratch();
        File.WriteAllText(scratch["file"], "");
        (await Tool.RunAsync([.. line.Split(' '), scratch["file"]])).FailedWith(2, "it is not a directory");
    }

    [Theory]
    [InlineData("mds")]
    [InlineData("balancer")]
    [InlineData("up")]
    public async Task A_port_in_use_is_one_line_and_exit_1(string command)
    {
        using var scratch = new Scratch();
        using var taken = BoundSocket();
        taken.Listen();
        string[] store = command == "up" ? ["--data", scratch.Root] : ["--store", "sqlite:" + scratch["store.db"]];
        (await Tool.RunAsync([command, .. store, "--listen", $"{taken.LocalEndPoint}"])).FailedWith(1, $"cannot listen on {taken.LocalEndPoint}");
    }

    [Theory]
    [InlineData("status")]
    [InlineData("fs ls /")]
    [InlineData("where /")]
    public async Task An_unreachable_server_is_one_line_and_exit_1(string command)
    {
        using var deaf = BoundSocket();
        (await Tool.RunAsync([.. command.Split(' '), "--connect", $"{deaf.LocalEndPoint}"])).FailedWith(1, $"cannot connect to {deaf.LocalEndPoint}");
    }

    [Fact]
    public async Task The_balancer_says_that_it_is_not_a_metadata_server()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        (await Tool.RunAsync("status", "--connect", cluster.Local.Balancer.Address)).FailedWith(1, "this is the balancer");
    }

    private static Socket BoundSocket()
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        return socket;
    }
}
