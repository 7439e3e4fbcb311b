using System.Text.Json;

namespace Bwmms.Tests;

public class RollingUpgradeTests
{
    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public Task An_upgrade_under_load_fails_no_operation_and_loses_nothing_on_sqlite(string release) => UpgradeAsync(release, store: null);

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task An_upgrade_under_load_fails_no_operation_and_loses_nothing_on_postgres(string release)
    {
        await ReleasedBuild.OfAsync(release);
        using var postgres = await PostgresServer.StartAsync();
        await UpgradeAsync(release, await postgres.NewDatabaseAsync());
    }

    private static async Task UpgradeAsync(string release, string? store)
    {
        var old = await ReleasedBuild.OfAsync(release);
        using var deployment = new Deployment { Lease = "10s" };
        deployment.Store = store ?? deployment.Store;
        var cluster = await deployment.ClusterAsync(old, [old, old]);
        var (standby, edge) = (await deployment.BalancerAsync(old), await deployment.EdgeAsync(old, "edge", cluster[1]));
        await using var clients = new Clients();
        await clients.AddEachAsync([old, Build.Today], cluster[1]);
        await clients.AddEachAsync([old, Build.Today], edge);
        await deployment.SpreadAsync(clients.All.Count, cluster[1..]);
        await clients.All[0].DoAsync("write", "/log", "");

        var load = new RecordedLoad([.. clients.All]);
        List<Daemon> upgraded = [];
        try
        {
            // The order of docs/upgrades.md, and then the edge.
            foreach (var daemon in (Daemon[])[standby, .. cluster, edge])
            {
                await load.GoesOnAsync();
                upgraded.Add(await deployment.ReplaceAsync(daemon, Build.Today));
                if (daemon == cluster[1] || daemon == cluster[2])
                {
                    await OldServersAreCountedAsync(deployment, upgraded[^1], daemon == cluster[1] && release == "0.1.0" ? 1 : 0);
                }
            }

            await load.GoesOnAsync();
        }
        finally
        {
            await load.StopAsync();
        }

        await load.AssertNothingLostAsync(await clients.AddAsync(Build.Today, upgraded[2], caches: false));
        await deployment.FsckAsync();
        Assert.StartsWith("clean", (await old.RunAsync("fsck", "--store", deployment.Store)).Succeeded().Out);
    }

    /// <summary>Ranges size themselves once the count is 0.</summary>
    private static Task OldServersAreCountedAsync(Deployment deployment, Daemon server, int count) => Eventually.HoldsAsync(async () =>
        (await deployment.ToolAsync(server, "status", "--json")).Json.GetProperty("balancer") is { ValueKind: JsonValueKind.Object } balancer
        && balancer.Number("oldServers") == count);
}
