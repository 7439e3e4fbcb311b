using Bwmms.BalancerServer;
using Bwmms.MetadataServer;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

/// <summary>A balancer and some metadata servers in this process. Unless they are given other nodes, they talk over real TCP.</summary>
internal sealed class LocalCluster : IAsyncDisposable
{
    private static readonly TimeSpan StartTimeout = TimeSpan.FromSeconds(60);

    private LocalCluster(Balancer balancer) => Balancer = balancer;

    public Balancer Balancer { get; }

    public List<Server> Servers { get; } = [];

    public IReadOnlyList<string> Addresses => Servers.ConvertAll(server => server.Address);

    public IEnumerable<Node> Nodes => Servers.Select(server => server.Node).Append(Balancer.Node);

    /// <summary>
    /// Starts the cluster, and returns when every server has reported to the balancer. The first server listens on the address in
    /// <paramref name="options"/>, and the others on free ports of the same host.
    /// </summary>
    public static async Task<LocalCluster> StartAsync(
        IStore store, int servers, ServerOptions options, BalancerOptions balancer, ILoggerFactory logs, CancellationToken cancellationToken,
        Func<ILogger, Node>? newNode = null)
    {
        newNode ??= ListenSettings.Loopback.NewNode;
        string? host = options.Advertise is { } name && NetworkAddress.Parse(name) is not null ? NetworkAddress.HostOf(name) : options.Advertise;
        string freePort = options.Listen[..options.Listen.LastIndexOf(':')] + ":0";
        balancer = balancer with { Listen = freePort, Advertise = host, Lease = options.Lease };
        var cluster = new LocalCluster(new Balancer(newNode(logs.CreateLogger("balancer")), store, balancer));
        try
        {
            // Wait for the balancer first. A new server finds a leading balancer at once, but otherwise only at its next roster poll.
            var deadline = cluster.Balancer.Node.In(StartTimeout + options.Lease * 2);
            await cluster.UntilAsync(started => started.Status is not null, deadline, cancellationToken);
            for (int i = 0; i < servers; i++)
            {
                var own = i == 0 ? options : options with { Listen = freePort, Advertise = host };
                cluster.Servers.Add(new Server(newNode(logs.CreateLogger("mds")), store, own));

                // Start the servers one at a time. Placement depends on the order in which they attach, which must be the same in every
                // run.
                await cluster.UntilAsync(started => started.AttachedServers > i, deadline, cancellationToken);
            }

            await cluster.UntilAsync(started => started.Status is { IsRecovering: false }, deadline, cancellationToken);
            return cluster;
        }
        catch
        {
            await cluster.DisposeAsync();
            throw;
        }
    }

    /// <summary>
    /// Waits on the cluster's own clock. It takes no token, because a cancellation would arrive from outside the memory engine's event
    /// loop.
    /// </summary>
    public Task DelayAsync(TimeSpan time) => Task.Delay(time, Balancer.Node.Clock);

    public async ValueTask DisposeAsync()
    {
        await Task.WhenAll(Servers.Select(server => server.DisposeAsync().AsTask()));
        await Balancer.DisposeAsync();
    }

    private async Task UntilAsync(Func<Balancer, bool> ready, Deadline deadline, CancellationToken cancellationToken)
    {
        while (!await Balancer.Node.ReadAsync(() => ready(Balancer)))
        {
            if (deadline.HasPassed)
            {
                throw new IOException("the cluster did not start; is another balancer running on this store?");
            }

            cancellationToken.ThrowIfCancellationRequested();
            await DelayAsync(TimeSpan.FromMilliseconds(2));
        }
    }
}
