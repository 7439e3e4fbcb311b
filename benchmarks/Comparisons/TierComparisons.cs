using System.Diagnostics;
using Bwmms.Client;
using Bwmms.Edge;

namespace Bwmms.Benchmarks;

/// <summary>The edge's tiers on <see cref="RemoteFiles"/>. The client caches nothing, and a hit is a file that did not cross the WAN.</summary>
internal static class TierComparisons
{
    private const int WarmUpRequests = 500;
    private const int Requests = 1000;
    private const int RepeatedFiles = 50;
    private const int LongRun = 200_000;

    private static readonly string[] Setups =
    [
        .. ((string[])["0", "256K", "1.5MB", "6M", "1G"]).Select(threshold => $"--disk-size 0 --memory-size 256M --memory-threshold {threshold}"),
        "--memory-size 0 --disk-size 128M --disk-eviction gdsf",
        "--memory-size 0 --disk-size 128M --disk-eviction lru",
    ];

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        using var cluster = await Service.StartBwmmsAsync("up", "--servers", "1", "--data", scratch.Root);
        var files = new RemoteFiles();
        await using (var local = await BwmmsClient.ConnectAsync([cluster.Address]))
        {
            await Parallel.ForAsync(0, RemoteFiles.Count, async (i, _) => await RemoteFiles.PutAsync(local, $"/{i}", files.Sizes[i]));
        }

        Console.WriteLine($"{RemoteFiles.Count} files: the median has {Race.Median(files.Sizes.Select(size => (double)size)):N0} bytes, "
            + $"and the largest {files.Sizes.Max():N0}");
        await WithEdgeAsync([], (client, _) => RepeatAsync(client, files));

        // Side by side, since each spends its time waiting for a WAN of its own.
        int[] requests = files.Draw(WarmUpRequests + Requests);
        await Task.WhenAll(Setups.Select(flags => WithEdgeAsync(flags.Split(' '), (client, wan) => ServeAsync(flags, client, wan, files, requests))));

        async Task WithEdgeAsync(string[] flags, Func<BwmmsClient, WanLink, Task> work)
        {
            using var wan = new WanLink(cluster.Address);
            using var edge = await Service.StartEdgeAsync(scratch, wan.Address, flags);
            await using var client = await BwmmsClient.ConnectAsync([edge.Address]);
            await work(client, wan);
        }
    }

    /// <summary>The disk tier's own order of eviction, with no I/O, so that it can see far more requests.</summary>
    public static Task EvictionAsync()
    {
        var files = new RemoteFiles();
        int[] requests = files.Draw(LongRun);
        foreach (long capacity in (long[])[32 << 20, 128 << 20, 512 << 20])
        {
            var (gdsf, lru) = (Hits(Eviction.Gdsf), Hits(Eviction.Lru));
            Race.Print($"GDSF, {capacity >> 20} MiB: requests that hit", "LRU", 100.0 * gdsf.Count / LongRun, 100.0 * lru.Count / LongRun, "%");
            Race.Print($"GDSF, {capacity >> 20} MiB: bytes that hit", "LRU", 100 * Bytes(gdsf) / Bytes(requests),
                100 * Bytes(lru) / Bytes(requests), "%");

            List<int> Hits(Eviction policy)
            {
                var (order, cached, frequency) = (new EvictionOrder<int>(capacity, policy), new HashSet<int>(), new long[RemoteFiles.Count]);
                return [.. requests.Where(file =>
                {
                    bool isHit = cached.Contains(file);
                    order.Touch(file, ++frequency[file]);
                    if (!isHit && order.Admit(file, files.Sizes[file], frequency[file]) is { } victims)
                    {
                        cached.SymmetricExceptWith([.. victims, file]);
                    }

                    return isHit;
                })];
            }
        }

        return Task.CompletedTask;

        double Bytes(IEnumerable<int> read) => read.Sum(file => (double)files.Sizes[file]);
    }

    private static async Task RepeatAsync(BwmmsClient client, RemoteFiles files)
    {
        List<double>[] passes = [[], []];
        foreach (var pass in passes)
        {
            foreach (var (index, _) in files.Sizes.Index().Where(file => file.Item <= new EdgeOptions().MemoryThreshold).Take(RepeatedFiles))
            {
                var watch = Stopwatch.StartNew();
                await files.ReadAsync(client, index);
                pass.Add(watch.Elapsed.TotalMilliseconds);
            }
        }

        Race.Print("A repeat read from memory", "the first read", passes[1].Average(), passes[0].Average(), "ms");
    }

    private static async Task ServeAsync(string name, BwmmsClient client, WanLink wan, RemoteFiles files, int[] requests)
    {
        List<(int Size, bool IsHit, TimeSpan Time)> reads = [];
        foreach (int index in requests)
        {
            var (before, watch) = (wan.Down.Bytes, Stopwatch.StartNew());
            await files.ReadAsync(client, index);
            reads.Add((files.Sizes[index], wan.Down.Bytes - before < files.Sizes[index], watch.Elapsed));
        }

        var measured = reads[WarmUpRequests..];
        var (hits, bytes) = (measured.FindAll(read => read.IsHit), measured.Sum(read => (double)read.Size));
        Console.WriteLine($"{name,-62} hit ratio {(double)hits.Count / Requests:F2}, by bytes {hits.Sum(read => (double)read.Size) / bytes:F2}, "
            + $"{bytes / measured.Sum(read => read.Time.TotalMicroseconds):F1} MB/s");
    }
}
