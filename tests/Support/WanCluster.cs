using Bwmms.Client;

namespace Bwmms.Tests;

/// <summary>One server, which advertises the address of a proxy, so that a test can cut off everybody but the server's own client.</summary>
internal sealed class WanCluster(TestCluster cluster, TcpProxy proxy, int port) : IAsyncDisposable
{
    public string Address => $"127.0.0.1:{proxy.Port}";

    public BwmmsClient Client => cluster.Client;

    /// <summary>How many connections have been made to the proxy.</summary>
    public int Connections => proxy.Accepted;

    public static async Task<WanCluster> StartAsync(TimeSpan lease)
    {
        var proxy = new TcpProxy(target: 0);
        var cluster = await TestCluster.StartAsync(servers: 1, new() { Lease = lease, Advertise = $"127.0.0.1:{proxy.Port}" });
        int port = int.Parse(cluster.Local.Servers[0].Listening.Split(':')[^1], System.Globalization.CultureInfo.InvariantCulture);
        proxy.MoveTo(port);
        return new WanCluster(cluster, proxy, port);
    }

    public void Cut() => proxy.MoveTo(0);

    public void Mend() => proxy.MoveTo(port);

    public async ValueTask DisposeAsync()
    {
        proxy.Dispose();
        await cluster.DisposeAsync();
    }
}
