using Bwmms.MdtCache;
using Bwmms.Storage;

namespace Bwmms.Benchmarks;

/// <summary>The balancer beside Redis. Each is a process of its own, and is driven in the same way from one blocking socket.</summary>
internal static class BalancerComparisons
{
    public const int Depth = 64;

    public static async Task RunAsync()
    {
        await CompareAsync("ranges", new Ranges(Ranges.FallbackSize));
        await CompareAsync("single keys", new Ranges(1));
    }

    private static async Task CompareAsync(string what, Ranges ranges)
    {
        using var scratch = new Scratch();
        using var redis = await Redis.StartAsync(scratch);
        using var balancer = await Service.StartBwmmsAsync("balancer", "--store", scratch.StoreUrl, "--grant-size", $"{ranges.Size}");
        using var store = StoreUrl.Open(scratch.StoreUrl, create: false);
        using var server = await BareServer.JoinAsync(store, balancer.Address);

        // First, while both tables are small.
        redis.SetNew(1);
        var (ours, theirs) = await Race.RatesAsync(() => server.AskAboutNewKeys(1, ranges), () => redis.Get(1));
        Race.Print($"Balancer, {what}, one round trip", "Redis GET", 1e6 / ours, 1e6 / theirs, "µs");

        (ours, theirs) = await Race.RatesAsync(() => server.AskAboutNewKeys(Depth, ranges), () => redis.SetNew(Depth));
        Race.Print($"Balancer, new {what}, {Depth} deep", "Redis SET NX, pipelined", ours, theirs, "/s");

        (ours, theirs) = await Race.RatesAsync(() => server.AskAboutNewKeys(Depth, ranges), () => redis.SetNewAtOnce(Depth));
        Race.Print($"Balancer, new {what}, {Depth} deep", "Redis MSETNX", ours, theirs, "/s");
    }
}
