using Bwmms.Client;
using Bwmms.Protocol;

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
    public async Task Without_a_balancer_cached_work_goes_on_and_other_work_ends_with_the_cause()
    {
        await using var cluster = await TestCluster.StartAsync(1, new() { Lease = TimeSpan.FromSeconds(2) });
        await cluster.Client.CreateAsync("/cold");
        await cluster.Local.Balancer.DisposeAsync();
        await cluster.Client.CreateAsync("/new");

        await using var hasty = await BwmmsClient.ConnectAsync([cluster.Address], new ClientOptions { Timeout = TimeSpan.FromSeconds(3) });
        var error = await Assert.ThrowsAsync<BwmmsException>(() => hasty.StatAsync("/cold"));
        Assert.Equal(Errno.ETIMEDOUT, error.Errno);
        Assert.Contains("no balancer", error.Message);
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
}
