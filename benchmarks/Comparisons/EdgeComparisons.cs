using System.Diagnostics;
using Bwmms.Client;

namespace Bwmms.Benchmarks;

/// <summary>A client that caches, as a mount does, through an edge and straight across the WAN. Each turn has a new client.</summary>
internal static class EdgeComparisons
{
    private const int WarmUpRounds = 1;
    private const int Rounds = 5;
    private const int FileBytes = 32 << 20;
    private const int Names = 100;
    private const int Writes = 4096;
    private const int WriteBytes = 4096;

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        using var cluster = await Service.StartBwmmsAsync("up", "--servers", "1", "--data", scratch.Root);
        using var wan = new WanLink(cluster.Address);
        using var edge = await Service.StartEdgeAsync(scratch, wan.Address);
        await using (var local = await BwmmsClient.ConnectAsync([cluster.Address]))
        {
            await Task.WhenAll(Enumerable.Range(0, Names).Select(i => local.CreateAsync($"/{i}")));
            await Task.WhenAll(((string[])["/read", "/written"]).Select(path => RemoteFiles.PutAsync(local, path, FileBytes)));
        }

        // The site's first client.
        await TimeAsync(edge.Address, ReadAsync);
        await TimeAsync(edge.Address, StatAsync);
        var read = await RaceAsync(ReadAsync);
        Print($"A second client reads {FileBytes >> 20} MiB", read, turn => turn.Time.TotalMilliseconds, "ms");
        Print("Bytes that cross the WAN meanwhile", read, turn => turn.WanBytes, "");
        Print("A second client's stat", await RaceAsync(StatAsync), turn => turn.Time.TotalMilliseconds / Names, "ms");

        var writes = await RaceAsync(WriteAsync);
        Print($"{Writes:N0} random writes of {WriteBytes >> 10} KiB, and the close", writes, turn => turn.Time.TotalMilliseconds, "ms");
        Print("The same, until they are durable", writes, turn => turn.Durable.TotalMilliseconds, "ms");

        async Task<List<(Turn Edge, Turn Direct)>> RaceAsync(Func<BwmmsClient, Task> work)
        {
            List<(Turn, Turn)> rounds = [];
            while (rounds.Count < WarmUpRounds + Rounds)
            {
                rounds.Add((await TimeAsync(edge.Address, work), await TimeAsync(wan.Address, work)));
            }

            return rounds[WarmUpRounds..];
        }

        async Task<Turn> TimeAsync(string address, Func<BwmmsClient, Task> work)
        {
            await using var client = await BwmmsClient.ConnectAsync([address], new() { CacheBytes = CacheOptions.UsualBytes });
            await using var written = await client.OpenAsync("/written");
            var (before, watch) = (wan.Down.Bytes + wan.Up.Bytes, Stopwatch.StartNew());
            await work(client);
            var (time, bytes) = (watch.Elapsed, wan.Down.Bytes + wan.Up.Bytes - before);
            await written.FlushAsync();
            return new Turn(time, watch.Elapsed, bytes);
        }
    }

    private static void Print(string work, List<(Turn Edge, Turn Direct)> rounds, Func<Turn, double> figure, string unit) => Race.Print(
        work + ", direct", "through the edge", Race.Median(rounds.Select(round => figure(round.Direct))),
        Race.Median(rounds.Select(round => figure(round.Edge))), unit);

    private static async Task ReadAsync(BwmmsClient client)
    {
        await using var file = await client.OpenAsync("/read");
        await file.CopyToAsync(Stream.Null, 1 << 20);
    }

    private static async Task StatAsync(BwmmsClient client)
    {
        for (int i = 0; i < Names; i++)
        {
            await client.StatAsync($"/{i}");
        }
    }

    private static async Task WriteAsync(BwmmsClient client)
    {
        await using var file = await client.OpenAsync("/written");
        byte[] bytes = System.Security.Cryptography.RandomNumberGenerator.GetBytes(WriteBytes);
        for (int i = 0; i < Writes; i++)
        {
            await file.WriteAtAsync(Random.Shared.Next(FileBytes / WriteBytes) * WriteBytes, bytes);
        }
    }

    private sealed record Turn(TimeSpan Time, TimeSpan Durable, long WanBytes);
}
