using System.Diagnostics;
using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Replay;

namespace Bwmms.Benchmarks;

/// <summary>What <c>--grant-size auto</c> moves as time passes, and how evenly that spreads the load, beside ranges of one size.</summary>
internal static class RebalanceComparison
{
    private const int Servers = 4;
    private const int Directories = 32;
    private const int FilesInEach = 100;
    private const int Periods = 10;
    private static readonly TimeSpan Period = TimeSpan.FromSeconds(3);

    public static async Task RunAsync()
    {
        await CompareAsync("A steady, even load", _ => Random.Shared.Next(Directories));
        await CompareAsync(
            "A hot spot with nine stats in ten, which alternates between two directories",
            period => Random.Shared.Next(10) == 0 ? Random.Shared.Next(Directories) : period % 2 * (Directories / 2));
    }

    private static async Task CompareAsync(string title, Func<int, int> directoryIn)
    {
        Console.WriteLine($"{title}; {Servers} servers, and a column for each {Period.TotalSeconds} s");
        foreach (string grantSize in (string[])["auto", "256"])
        {
            var periods = await MeasureAsync(grantSize, directoryIn);
            Print("moves", period => $"{period.Grown(balancer => balancer.Migrations)}");
            Print("splits", period => $"{period.Grown(balancer => balancer.Splits)}");
            Print("merges", period => $"{period.Grown(balancer => balancer.Merges)}");
            Print("speedup", period => $"{period.Speedup:F2}");
            Print("stats a second", period => $"{period.Stats / period.Elapsed.TotalSeconds:N0}");

            void Print(string measure, Func<Sample, string> cell) =>
                Console.WriteLine($"  --grant-size {grantSize,-4} {measure,-14}{string.Concat(periods.Select(period => $"{cell(period),9}"))}");
        }
    }

    /// <summary>Each cluster runs alone and without a pause, since a balancer would take a pause for a change of load.</summary>
    private static async Task<List<Sample>> MeasureAsync(string grantSize, Func<int, int> directoryIn)
    {
        await using var cluster = await ProcessCluster.StartAsync(Service.Tool, Servers, "--grant-size", grantSize);
        var clients = await cluster.ConnectToEachAsync(new ClientOptions());
        for (int directory = 0; directory < Directories; directory++)
        {
            await clients[0].MakeDirectoryAsync($"/d{directory}");
            await Task.WhenAll(Enumerable.Range(0, FilesInEach).Select(file => clients[0].CreateAsync($"/d{directory}/f{file}")));
        }

        List<Sample> periods = [];
        for (var before = await cluster.StatusAsync(); periods.Count < Periods; before = periods[^1].After)
        {
            var (watch, stats) = (Stopwatch.StartNew(), 0L);
            while (watch.Elapsed < Period)
            {
                stats += await Race.InFlightAsync(BalancerComparisons.Depth, 100, () =>
                    clients[Random.Shared.Next(Servers)].StatAsync($"/d{directoryIn(periods.Count)}/f{Random.Shared.Next(FilesInEach)}"));
            }

            periods.Add(new Sample(stats, watch.Elapsed, before, await cluster.StatusAsync()));
        }

        return periods;
    }

    private sealed record Sample(long Stats, TimeSpan Elapsed, ClusterStatus Before, ClusterStatus After)
    {
        public double? Speedup => (double)Stats / RunResult.OnEachServer(Before, After, server => server.Messages).Max(server => server.Value);

        public long? Grown(Func<BalancerStatus, long?> counter) =>
            Before.Balancer is { } first && After.Balancer is { } last ? counter(last) - counter(first) : null;
    }
}
