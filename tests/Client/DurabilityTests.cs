using Bwmms.Client;

namespace Bwmms.Tests;

public class DurabilityTests
{
    [Fact]
    public async Task Logged_changes_are_stored_by_a_sync_in_several_write_backs()
    {
        await using var cluster = await TestCluster.StartAsync(grantSize: 256);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address], new() { CacheBytes = 64 << 20, Durability = Durability.Sync });
        byte[] large = await TestSite.PutAsync(client, "/large", 3 << 20);
        for (int i = 0; i < 3000; i++)
        {
            await client.CreateAsync($"/{i}");
        }

        await client.SyncAsync();
        using var snapshot = cluster.Store.OpenSnapshot();
        Assert.Equal(3001, snapshot.Entries().Count());
        Assert.Equal(large, await TestSite.ReadAsync(cluster.Client, "/large"));
    }

    [Fact]
    public async Task Logging_needs_a_cache() => Assert.Contains(
        "CacheBytes",
        (await Assert.ThrowsAsync<ArgumentException>(() => BwmmsClient.ConnectAsync(["a:1"], new() { Durability = Durability.Sync }))).Message);
}
