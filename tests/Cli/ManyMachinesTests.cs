using Bwmms.Storage;

namespace Bwmms.Tests;

public class ManyMachinesTests
{
    [Fact]
    public async Task A_replay_on_PostgreSQL_outlives_the_leader_a_partition_a_lost_store_and_the_primary()
    {
        await using var network = new Network(machines: 6);
        await network.BuildAsync();
        using var scratch = new Scratch();
        string hub = Network.AddressOf(0);
        using var primary = await PostgresServer.StartAsync(address: hub, prefix: network.On(0));
        using var standby = await PostgresServer.StartAsync(primary, hub, network.On(0));
        await primary.RunAsync("ALTER SYSTEM SET synchronous_standby_names = '*'");
        await primary.RunAsync("SELECT pg_reload_conf()");
        await Eventually.HoldsAsync(async () => await primary.RunAsync("SELECT sync_state FROM pg_stat_replication") is "sync");
        string token = scratch.Write("token", "a token for all the servers");
        using var leader = await StartAsync(1, "balancer");
        using var store = StoreUrl.Open(primary.SocketUrl, create: false);
        await Eventually.HoldsAsync(async () => (await store.ReadRosterAsync()).Balancer.Term > 0);
        using var second = await StartAsync(2, "balancer");
        using ServerProcess a = await StartAsync(3, "mds"), b = await StartAsync(4, "mds"), c = await StartAsync(5, "mds");

        using var load = new ReplayLoad(rounds: 1500, flags => Programs.RunAsync("/", [.. network.On(0), .. ServerProcess.Command(
            [.. flags, "--token-file", token, "--connect", $"{a.Address},{b.Address},{c.Address}"])]));
        await load.GoesOnAsync(store);
        leader.Kill();
        await load.GoesOnAsync(store);
        await CutUntilFencedAsync(3, a, 2, 4, 5);
        await load.GoesOnAsync(store);
        await CutUntilFencedAsync(3, a, 0);
        await load.GoesOnAsync(store);
        primary.Kill();
        await standby.RunAsync("SELECT pg_promote()");
        using var promoted = StoreUrl.Open(standby.SocketUrl, create: false);
        await load.GoesOnAsync(promoted);

        await load.FinishAsync();
        Assert.StartsWith("clean", (await Tool.RunAsync("fsck", "--store", standby.SocketUrl)).Succeeded().Out);

        Task<ServerProcess> StartAsync(int machine, string role) => ServerProcess.RunAsync([.. network.On(machine), .. ServerProcess.Command(
            role, "--store", $"postgres://bwmms@{hub}:{primary.Port},{hub}:{standby.Port}/postgres", "--lease", "2s",
            "--listen", $"{Network.AddressOf(machine)}:7400", "--server-token-file", token)]);

        async Task CutUntilFencedAsync(int machine, ServerProcess server, params int[] from)
        {
            uint incarnation = 0;
            await Eventually.HoldsAsync(async () =>
                (incarnation = (await store.ReadRosterAsync()).Members.LastOrDefault(row => row.Address == server.Address)?.Incarnation ?? 0) > 0);
            await network.CutAsync(machine, from);
            await Eventually.HoldsAsync(async () => (await store.ReadRosterAsync()).IsGone(incarnation));
            await network.MendAsync(machine);
        }
    }
}
