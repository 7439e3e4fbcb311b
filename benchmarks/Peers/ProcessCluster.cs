using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Benchmarks;

/// <summary>A balancer and some metadata servers, each in a process of its own, on a temporary SQLite store.</summary>
internal sealed class ProcessCluster : IAsyncDisposable
{
    private readonly Scratch _scratch = new();
    private readonly List<Service> _processes = [];
    private readonly List<BwmmsClient> _clients = [];
    private BwmmsClient _control = null!;

    public IReadOnlyList<Service> Servers => _processes[1..];

    public IReadOnlyList<string> Addresses => [.. Servers.Select(server => server.Address)];

    /// <summary><paramref name="tool"/> is the <c>bwmms.dll</c> of any build.</summary>
    public static async Task<ProcessCluster> StartAsync(string tool, int servers, params string[] balancerFlags)
    {
        var cluster = new ProcessCluster();
        try
        {
            cluster._processes.Add(await Service.StartToolAsync(tool, ["balancer", "--store", cluster._scratch.StoreUrl, .. balancerFlags]));
            while (cluster.Servers.Count < servers)
            {
                cluster._processes.Add(await Service.StartToolAsync(tool, "mds", "--store", cluster._scratch.StoreUrl));
            }

            cluster._control = await cluster.ConnectAsync(cluster.Addresses[0], new ClientOptions());
            var deadline = new Deadline(TimeProvider.System, TimeSpan.FromMinutes(1));
            while (await cluster.StatusAsync() is var status && status.Servers.Count(server => server.Status is { HasBalancer: true }) < servers)
            {
                await (deadline.HasPassed ? throw new IOException("the servers did not all reach the balancer") : Task.Delay(50));
            }

            return cluster;
        }
        catch
        {
            await cluster.DisposeAsync();
            throw;
        }
    }

    /// <summary>A client that starts from each server. They end with the cluster.</summary>
    public Task<BwmmsClient[]> ConnectToEachAsync(ClientOptions options) => Task.WhenAll(Addresses.Select(address => ConnectAsync(address, options)));

    public Task<ClusterStatus> StatusAsync() => _control.CallAsync<ClusterStatus>(new StatusQuery(WholeCluster: true));

    public async ValueTask DisposeAsync()
    {
        await Task.WhenAll(_clients.Select(client => client.DisposeAsync().AsTask()));
        _processes.ForEach(process => process.Dispose());
        _scratch.Dispose();
    }

    private async Task<BwmmsClient> ConnectAsync(string address, ClientOptions options)
    {
        var client = await BwmmsClient.ConnectAsync([address], options);
        lock (_clients)
        {
            _clients.Add(client);
        }

        return client;
    }
}
