using System.Diagnostics;
using Bwmms.Client;

namespace Bwmms.Benchmarks;

/// <summary>The price of replicated names: a rename must first revoke them. Release 0.1.0 has none to revoke.</summary>
internal static class RenameComparison
{
    private const string Release = "0.1.0";
    private const int Servers = 8;
    private const int WarmUpRenames = 400;
    private const int Renames = 800;

    public static async Task RunAsync()
    {
        string released = ReleasedTool.Of(Release);
        await using var today = await ProcessCluster.StartAsync(Service.Tool, Servers);
        await using var old = await ProcessCluster.StartAsync(released, Servers);
        var (ours, theirs) = (await Side.PrepareAsync(today, replicates: true), await Side.PrepareAsync(old, replicates: false));
        foreach (bool isCached in (bool[])[true, false])
        {
            List<(double Ours, double Theirs)> turns = [];
            while (turns.Count < WarmUpRenames + Renames)
            {
                turns.Add((await ours.RenameAsync(isCached), await theirs.RenameAsync(isCached)));
            }

            var timed = turns[WarmUpRenames..];
            Race.Print(
                $"Rename a directory that {(isCached ? $"{Servers} servers have" : "only its host has")} cached", $"release {Release}",
                Race.Median(timed.Select(turn => turn.Ours)), Race.Median(timed.Select(turn => turn.Theirs)), "µs");
        }
    }

    /// <summary>The directory is in the root and holds only a file, so its name is the only one that a server can replicate.</summary>
    private sealed class Side(ProcessCluster cluster, BwmmsClient[] clients, bool replicates)
    {
        private int _renames;

        public static async Task<Side> PrepareAsync(ProcessCluster cluster, bool replicates)
        {
            var clients = await cluster.ConnectToEachAsync(new ClientOptions { DirectRouting = false });
            await clients[0].MakeDirectoryAsync("/d0");
            await clients[0].CreateAsync("/d0/f");
            return new Side(cluster, clients, replicates);
        }

        /// <summary>Returns the microseconds that the rename took. Each server takes its turn at being asked.</summary>
        public async Task<double> RenameAsync(bool isCached)
        {
            string path = $"/d{_renames++}";
            if (isCached)
            {
                await Task.WhenAll(clients.Select(client => client.StatAsync($"{path}/f")));
            }

            // Both sides are asked, so that each rename follows the same traffic. The root's host needs no replica.
            int holders = (await cluster.StatusAsync()).Servers.Count(server => server.Status?.ReplicatedNames > 0);
            if (replicates && isCached && holders < Servers - 1)
            {
                throw new IOException($"only {holders} servers hold a replica of {path}, and {Servers - 1} should");
            }

            long start = Stopwatch.GetTimestamp();
            await clients[_renames % Servers].RenameAsync(path, $"/d{_renames}");
            return Stopwatch.GetElapsedTime(start).TotalMicroseconds;
        }
    }
}
