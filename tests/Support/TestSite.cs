using Bwmms.Cli;
using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Tests;

/// <summary>A real edge with a disk tier, in front of a <see cref="TestCluster"/>. Its memory tier is off unless a test turns it on.</summary>
internal sealed class TestSite(TestCluster cluster) : IAsyncDisposable
{
    public static readonly EdgeOptions DiskOnly = new() { MemoryBytes = 0 };

    private readonly Scratch _scratch = new();
    private readonly Scratch _state = new();
    private readonly List<BwmmsClient> _clients = [];
    private SmallDisk? _disk;

    public TestCluster Cluster => cluster;

    public EdgeServer Edge { get; private set; }

    /// <summary>It caches nothing, so each of its reads reaches the edge.</summary>
    public BwmmsClient Client => _clients[0];

    public LoggedEvents Log { get; } = new();

    public string Directory => _scratch.Root;

    public string[] Blobs => System.IO.Directory.GetFiles(_scratch["blobs"]);

    public long Fetched => Edge.Tiers.Wan.FetchedBytes;

    public BlobStore Store => Edge.Tiers.Disk!.Store;

    public static async Task<TestSite> StartAsync(EdgeOptions? options = null)
    {
        var site = new TestSite(await TestCluster.StartAsync(servers: 2));
        await site.RestartAsync(options);
        return site;
    }

    /// <summary>The edge's directory is a <see cref="SmallDisk"/>.</summary>
    public static async Task<TestSite> StartOnSmallDiskAsync(EdgeOptions? options = null)
    {
        Programs.RequireRoot("to mount a small disk");
        var site = new TestSite(await TestCluster.StartAsync(servers: 2));
        site._disk = await SmallDisk.MountAsync(site.Directory);
        await site.RestartAsync(options);
        return site;
    }

    public static async Task<byte[]> ReadAsync(BwmmsClient client, string path)
    {
        await using var file = await client.OpenAsync(path);
        byte[] bytes = new byte[(await client.StatAsync(file.Key)).Size + 1];
        return bytes[..await file.ReadAtAsync(0, bytes)];
    }

    public static async Task<byte[]> PutAsync(BwmmsClient client, string path, int size, int seed = 0)
    {
        byte[] bytes = new byte[size];
        new Random(seed).NextBytes(bytes);
        await using var file = await client.OpenAsync(path, FileMode.Create);
        await file.WriteAsync(bytes);
        await file.FlushAsync();
        return bytes;
    }

    public async Task RestartAsync(EdgeOptions? options = null)
    {
        await StopAsync();
        var node = Node.Real(Log);
        options = (options ?? DiskOnly) with { Connect = [cluster.Address], Directory = Directory, StateDirectory = _state.Root };
        Edge = await EdgeServer.StartAsync(node, node.Beside(node.Network, Access.Open), options);
        await ConnectAsync(cacheBytes: 0);
    }

    public async Task<BwmmsClient> ConnectAsync(long cacheBytes)
    {
        _clients.Add(await BwmmsClient.ConnectAsync([Edge.Address], new() { CacheBytes = cacheBytes }));
        return _clients[^1];
    }

    public async Task<CacheReport> OrderAsync(CacheAction action, string path) =>
        (await await Edge.Node.ReadAsync(() => Edge.Orders.RunAsync(action, path, ttl: null, default))).Report!;

    public async Task<long> MetricAsync(string name) => (await Vitals.OfAsync(Edge)).Figures.Single(figure => figure.Name == name).Value;

    public Task UntilAsync(Func<bool> condition) => Eventually.HoldsAsync(() => Edge.Node.ReadAsync(condition));

    public async Task StopAsync()
    {
        foreach (var client in _clients)
        {
            await client.DisposeAsync();
        }

        _clients.Clear();
        (var edge, Edge) = (Edge, null);
        await (edge is null ? Task.CompletedTask : Supervision.GuardAsync(edge.DisposeAsync().AsTask(), [edge.Node]));
    }

    public async ValueTask DisposeAsync()
    {
        await StopAsync();
        await cluster.DisposeAsync();
        await (_disk?.DisposeAsync() ?? default);
        _scratch.Dispose();
        _state.Dispose();
    }
}
