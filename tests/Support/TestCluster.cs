using Bwmms.BalancerServer;
using Bwmms.Cli;
using Bwmms.Client;
using Bwmms.MetadataServer;
using Bwmms.Storage;
using Microsoft.Extensions.Logging.Abstractions;

namespace Bwmms.Tests;

/// <summary>Real servers on loopback and a real store, with a client for each server. It ends with a check of the store.</summary>
internal sealed class TestCluster : IAsyncDisposable
{
    private readonly Scratch _scratch = new();

    private TestCluster() => Store = new SqliteStore(StorePath, create: true);

    public string StorePath => _scratch["store.db"];

    public SqliteStore Store { get; }

    public LocalCluster Local { get; private set; }

    public List<BwmmsClient> Clients { get; } = [];

    public BwmmsClient Client => Clients[0];

    public string Address => Local.Addresses[0];

    public static async Task<TestCluster> StartAsync(
        int servers = 3, ServerOptions? options = null, PlacementPolicy placement = PlacementPolicy.RoundRobin, int grantSize = 4)
    {
        var cluster = new TestCluster();
        cluster.Local = await LocalCluster.StartAsync(
            cluster.Store, servers, options ?? new(), new() { Placement = placement, GrantSize = grantSize }, NullLoggerFactory.Instance, default);
        foreach (string address in cluster.Local.Servers.Select(server => server.Listening))
        {
            cluster.Clients.Add(await BwmmsClient.ConnectAsync([address]));
        }

        return cluster;
    }

    public Task<Outcome> ToolAsync(params string[] args) => Tool.RunAsync([.. args, "--connect", Address]);

    public async ValueTask DisposeAsync()
    {
        foreach (var client in Clients)
        {
            await client.DisposeAsync();
        }

        await Local.DisposeAsync();
        var report = Fsck.Check(Store);
        Store.Dispose();
        _scratch.Dispose();
        Assert.All(Local.Nodes, node => Assert.Null(node.Crashed.IsCompleted ? node.Crashed.Result : null));
        Assert.Empty(report.Problems);
    }
}
