using System.Collections.Concurrent;
using Bwmms.Client;
using Bwmms.Storage;

namespace Bwmms.Tests;

public class ProcessTests
{
    [Fact]
    public async Task After_every_process_is_killed_under_load_all_acknowledged_changes_are_there()
    {
        using var cluster = new ProcessCluster(leaseSeconds: 2);
        await cluster.StartAllAsync();
        (await cluster.ToolAsync("fs", "mkdir", "/load")).Succeeded();
        Assert.Equal(0, (await cluster.ToolAsync("replay", Repository.File("samples/small.csv"), "--json")).Run.Number("mismatches"));

        ConcurrentBag<string> acknowledged = [];
        Task[] writers;
        await using (var client = await BwmmsClient.ConnectAsync(cluster.Addresses))
        {
            writers = [.. Enumerable.Range(0, 16).Select(writer => WriteAsync(client, writer, acknowledged))];
            await Eventually.HoldsAsync(() => acknowledged.Count >= 500);
            Array.ForEach(cluster.Processes, process => process!.Kill());
        }

        await Assert.ThrowsAsync<ObjectDisposedException>(() => Task.WhenAll(writers));
        await cluster.StartAllAsync();
        Assert.Superset(acknowledged.ToHashSet(), (await cluster.ToolAsync("fs", "ls", "/load")).Lines.ToHashSet());
        await cluster.FsckAsync();
    }

    [Fact]
    public async Task A_replay_has_no_mismatch_while_servers_and_the_balancer_are_killed_paused_and_restarted()
    {
        using var cluster = new ProcessCluster(leaseSeconds: 1);
        await cluster.StartAllAsync();
        using var store = StoreUrl.Open(cluster.Store, create: false);
        using var load = new ReplayLoad(rounds: 4000, cluster.ToolAsync);

        (int Process, bool Pause)[] faults = [(1, false), (0, false), (2, true), (0, true), (3, false)];
        await load.GoesOnAsync(store);
        foreach (var (process, pause) in faults)
        {
            await (pause ? cluster.PauseAsync(process, leases: 2) : cluster.RestartAsync(process));
            await load.GoesOnAsync(store);
        }

        await load.FinishAsync();
        Assert.Equal(load.Kept, (await cluster.ToolAsync("fs", "ls", "/kept")).Lines.Length);
        await cluster.FsckAsync();
    }

    [Fact]
    public async Task Up_stops_cleanly_on_a_signal_and_keeps_its_data()
    {
        using var scratch = new Scratch();
        using (var first = await ServerProcess.StartAsync("up", "--data", scratch["data"]))
        {
            (await Tool.RunAsync("fs", "touch", "/kept", "--connect", first.Address)).Succeeded();
            first.Signal("TERM");
            Assert.Equal(0, await first.ExitAsync());
        }

        using var second = await ServerProcess.StartAsync("up", "--data", scratch["data"], "--servers", "2");
        Assert.Equal(["kept"], (await Tool.RunAsync("fs", "ls", "--connect", second.Address)).Lines);
    }

    private static async Task WriteAsync(BwmmsClient client, int writer, ConcurrentBag<string> acknowledged)
    {
        for (int i = 0; i < 100_000; i++)
        {
            await client.CreateAsync($"/load/{writer}.tmp");
            await client.RenameAsync($"/load/{writer}.tmp", $"/load/{writer}-{i}");
            acknowledged.Add($"{writer}-{i}");
        }
    }
}
