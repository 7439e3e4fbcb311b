using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Tests;

public class ClientTests
{
    [Fact]
    public async Task It_fails_over_to_servers_that_it_was_never_given()
    {
        await using var cluster = await TestCluster.StartAsync();
        await cluster.Client.MakeDirectoryAsync("/a");
        await cluster.Local.Servers[0].DisposeAsync();

        await cluster.Client.CreateAsync("/a/f");
        Assert.Equal(InodeKind.File, (await cluster.Clients[1].StatAsync("/a/f")).Kind);
    }

    [Fact]
    public async Task A_server_of_another_file_system_at_a_known_address_is_not_used()
    {
        await using var ours = await TestCluster.StartAsync(1);
        await using var client = await BwmmsClient.ConnectAsync([ours.Address], new ClientOptions { Timeout = TimeSpan.FromSeconds(2) });
        await ours.Local.Servers[0].DisposeAsync();
        await using var theirs = await TestCluster.StartAsync(1, new() { Listen = ours.Address });

        Assert.Contains("another file system", (await Assert.ThrowsAsync<BwmmsException>(() => client.CreateAsync("/f"))).Message);
        Assert.Equal(Errno.ENOENT, await Refusal.OfAsync(theirs.Client.StatAsync("/f")));
    }

    [Fact]
    public async Task A_change_id_that_the_store_could_never_take_is_refused()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        var node = Node.Real();
        await node.Strand.Enter();
        var connection = new OutboundConnection(node, cluster.Address);
        var reply = await connection.CallAsync(
            new Create("/f") { Id = new(1, -1, -1) }.ToRequest(), node.In(TimeSpan.FromSeconds(5)));
        connection.Close("done");

        Assert.Equal(Errno.EINVAL, Assert.IsType<FsReply>(reply).Errno);
    }

    [Fact]
    public async Task Cancelling_or_disposing_ends_a_call_that_has_no_answer()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        await cluster.Local.Balancer.DisposeAsync();
        using var cancel = new CancellationTokenSource();
        var (cancelled, abandoned) = (cluster.Client.StatAsync("/", cancellationToken: cancel.Token), cluster.Client.StatAsync("/"));

        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);
        await cluster.Client.DisposeAsync();
        await Assert.ThrowsAsync<ObjectDisposedException>(() => abandoned);
    }

    [Fact]
    public async Task Callers_that_block_on_further_calls_hold_up_neither_themselves_nor_others()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 1);

        var kinds = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => Task.Run(async () =>
        {
            await cluster.Client.StatAsync("/");
            return Block(cluster.Client.StatAsync("/")).Kind;
        }))).WaitAsync(Eventually.Timeout);

        Assert.All(kinds, kind => Assert.Equal(InodeKind.Directory, kind));

        static T Block<T>(Task<T> call) => call.Result;
    }
}
