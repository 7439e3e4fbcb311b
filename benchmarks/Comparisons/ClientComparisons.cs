using Bwmms.Client;

namespace Bwmms.Benchmarks;

/// <summary>One server in a process of its own, through the public client.</summary>
internal static class ClientComparisons
{
    private const int Depth = BalancerComparisons.Depth;
    private const int Files = 10_000;

    public static async Task GetAttributesAsync()
    {
        using var scratch = new Scratch();
        using var redis = await Redis.StartAsync(scratch);
        using var cluster = await Service.StartBwmmsAsync("up", "--servers", "1", "--data", scratch.Root);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address]);
        InodeKey[] keys = [.. (await Task.WhenAll(Enumerable.Range(0, Files).Select(i => client.CreateAsync($"/f{i}")))).Select(file => file.Key)];
        redis.SetNew(Files);

        var (ours, theirs) = await Race.RatesAsync(
            () => Race.InFlightAsync(Depth, 1000, () => client.StatAsync(keys[Random.Shared.Next(Files)])), () => Task.FromResult(redis.Get(Depth)));
        Race.Print($"Cached getattr through the client, {Depth} in flight", "Redis GET", ours, theirs, "/s");
    }

    public static async Task CreatesAsync()
    {
        using var scratch = new Scratch();
        using var sqlite = new BareSqlite(Path.Join(scratch.Root, "bare.db"));
        using var cluster = await Service.StartBwmmsAsync("up", "--servers", "1", "--data", scratch.Root);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address]);
        InodeAttributes directory = await client.MakeDirectoryAsync("/d");
        long made = 0;

        var (ours, theirs) = await Race.RatesAsync(
            () => Race.InFlightAsync(Depth, 100, () => client.CreateAsync(new Location(directory.Key, $"f{Interlocked.Increment(ref made):D9}"))),
            () => Task.FromResult(sqlite.Insert(Depth)));
        Race.Print($"Durable creates, {Depth} in flight", $"bare SQLite, {Depth} to a commit", ours, theirs, "/s");
    }
}
