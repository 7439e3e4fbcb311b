using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Benchmarks;

/// <summary>Two clusters under a hot spot that goes back and forth, one with <c>--rebalance</c>.</summary>
internal static class RebalanceComparison
{
    private const int Servers = 4;
    private const int FilesInASpot = 16;
    private static readonly TimeSpan Period = TimeSpan.FromSeconds(2);

    public static async Task RunAsync()
    {
        foreach (string[] flags in (string[][])[["--rebalance"], ["--rebalance", "--rebalance-at", "0"]])
        {
            await using var on = await Cluster.StartAsync(flags);
            await using var off = await Cluster.StartAsync();
            var (ours, theirs) = await Race.RatesAsync(on.WorkAsync, off.WorkAsync);
            Race.Print($"An alternating hot spot, {string.Join(' ', flags)}", "without", ours, theirs, "/s");
            var status = await on.Clients[0].CallAsync<ClusterStatus>(new StatusQuery(WholeCluster: true));
            Console.WriteLine($"  {status.Balancer!.Migrations} moves");
        }
    }

    private sealed record Cluster(Scratch Scratch, Service Service, BwmmsClient[] Clients, InodeKey[] Files) : IAsyncDisposable
    {
        public static async Task<Cluster> StartAsync(params string[] flags)
        {
            var scratch = new Scratch();
            var service = await Service.StartBwmmsAsync(["up", "--servers", $"{Servers}", "--lease", "500ms", "--data", scratch.Root, .. flags]);
            await using var first = await BwmmsClient.ConnectAsync([service.Address]);
            var members = await first.CallAsync<Members>(new MembersQuery());
            var files = await Task.WhenAll(Enumerable.Range(0, 2 * FilesInASpot).Select(i => first.CreateAsync($"/f{i}")));
            var clients = await Task.WhenAll(members.Servers.Select(server => BwmmsClient.ConnectAsync([server.Address])));
            return new Cluster(scratch, service, clients, [.. files.Select(file => file.Key)]);
        }

        public Task<long> WorkAsync() => Race.InFlightAsync(BalancerComparisons.Depth, 100, () =>
        {
            long spot = Environment.TickCount64 / (long)Period.TotalMilliseconds % 2;
            return Clients[Random.Shared.Next(Servers)].StatAsync(Files[(spot * FilesInASpot) + Random.Shared.Next(FilesInASpot)]);
        });

        public async ValueTask DisposeAsync()
        {
            await Task.WhenAll(Clients.Select(client => client.DisposeAsync().AsTask()));
            Service.Dispose();
            Scratch.Dispose();
        }
    }
}
