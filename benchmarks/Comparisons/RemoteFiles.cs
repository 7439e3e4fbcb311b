using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Benchmarks;

/// <summary>Files of log-normal size, and requests for them with a Zipf skew. A file's popularity has nothing to do with its size.</summary>
internal sealed class RemoteFiles
{
    public const int Count = 650;

    private const double TotalBytes = 1e9;
    private const double Sigma = 1.5;
    private const double Skew = 0.9;

    private readonly Random _random = new(1);

    public RemoteFiles()
    {
        // Box and Muller's transform.
        var raw = Enumerable.Range(0, Count)
            .Select(_ => Math.Exp(Sigma * Math.Sqrt(-2 * Math.Log(1 - _random.NextDouble())) * Math.Cos(2 * Math.PI * _random.NextDouble())))
            .ToList();
        Sizes = [.. raw.Select(size => (int)(size / raw.Sum() * TotalBytes))];
    }

    public int[] Sizes { get; }

    /// <summary>Random contents, so that no two files share a blob.</summary>
    public static async Task PutAsync(BwmmsClient client, string path, int size)
    {
        await using var file = await client.OpenAsync(path, FileMode.CreateNew);
        await file.WriteAsync(System.Security.Cryptography.RandomNumberGenerator.GetBytes(size));
    }

    public int[] Draw(int requests)
    {
        double sum = 0;
        double[] upTo = [.. Enumerable.Range(1, Count).Select(rank => sum += Math.Pow(rank, -Skew))];
        return [.. Enumerable.Range(0, requests).Select(_ => Array.BinarySearch(upTo, _random.NextDouble() * sum)).Select(at => at < 0 ? ~at : at)];
    }

    /// <summary>With a few requests in flight, as the kernel's read-ahead has.</summary>
    public async Task ReadAsync(BwmmsClient client, int index)
    {
        var key = (await client.StatAsync($"/{index}")).Key;
        var offsets = Enumerable.Range(0, ((Sizes[index] - 1) / Limits.MaxIoBytes) + 1).Select(part => (long)part * Limits.MaxIoBytes);
        await Parallel.ForEachAsync(offsets, new ParallelOptions { MaxDegreeOfParallelism = 3 }, async (offset, stop) =>
            await client.RunAsync(new Read(key, offset, Limits.MaxIoBytes), key, null, stop));
    }
}
