using System.Net;
using System.Text.Json;
using Bwmms.Client;

namespace Bwmms.Tests;

public class OperationsTests
{
    [Fact]
    public async Task A_rolling_restart_under_load_fails_no_operation()
    {
        using var cluster = new ProcessCluster(leaseSeconds: 2);
        await cluster.StartAllAsync();
        await using var client = await BwmmsClient.ConnectAsync(cluster.Addresses);
        var load = new SteadyLoad(client);
        foreach (int index in (int[])[1, 2, 3, 0])
        {
            await load.GoesOnAsync();
            cluster.Processes[index]!.Signal("TERM");
            Assert.Equal(0, await cluster.Processes[index]!.ExitAsync());
            await cluster.RestartAsync(index);

            // Each comes back on another port, so in the end no address that the client began with is left.
            var known = ((Dispatcher)client.Cache.Upstream).Endpoints;
            await Eventually.HoldsAsync(() => client.OnStrandAsync(() => ValueTask.FromResult(cluster.Addresses.All(known.Addresses.Contains))));
        }

        await load.GoesOnAsync();
        await load.StopAsync();
        await cluster.FsckAsync();
    }

    [Fact]
    public async Task Shrinking_a_capacity_a_hundredfold_under_load_loses_no_lease()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 1, new() { Capacity = 20_000 }, grantSize: 256);
        await Parallel.ForAsync(0, 20_000, new ParallelOptions { MaxDegreeOfParallelism = 256 }, async (i, stop) =>
            await cluster.Client.StatAsync((await cluster.Client.CreateAsync($"/f{i}", default, stop)).Key, false, stop));
        var load = new SteadyLoad(cluster.Client);

        (await cluster.ToolAsync("resize", "1", "--capacity", "200")).Succeeded();

        await Eventually.HoldsAsync(async () => (await ServersAsync(cluster))[0].Number("mdt.unusedHosted") <= 200);
        await load.GoesOnAsync();
        await load.StopAsync();
        Assert.Equal((1, 200), ((await ServersAsync(cluster))[0].Number("server"), (await ServersAsync(cluster))[0].Number("capacity")));
    }

    [Fact]
    public async Task A_drained_server_hosts_nothing_until_that_is_undone()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 2);
        var load = new SteadyLoad(cluster.Client);
        await load.GoesOnAsync();

        (await cluster.ToolAsync("drain", "1")).Succeeded();
        await load.GoesOnAsync();
        await load.StopAsync();

        await Eventually.HoldsAsync(async () => (await ServersAsync(cluster))[0].Number("mdt.unusedHosted") == 0);
        Assert.Equal([2], await HostsAsync(cluster, Enumerable.Range(0, 8).Select(writer => $"/w{writer}/0")));
        (await cluster.ToolAsync("drain", "2")).FailedWith(1, "no other server");
        (await cluster.ToolAsync("drain", "9")).FailedWith(1, "there is no server '9'");
        (await cluster.ToolAsync("drain", cluster.Address, "--undo")).Succeeded();
        Assert.Equal("up", (await ServersAsync(cluster))[0].GetProperty("state").GetString());
    }

    [Fact]
    public async Task A_pin_is_inherited_unless_there_is_a_nearer_one_and_can_be_removed()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 3);
        (await cluster.ToolAsync("fs", "mkdir", "-p", "/a/b/c/d", "/a/x/y")).Succeeded();
        (await cluster.ToolAsync("fs", "touch", "/a/f", "/a/b/c/g", "/a/x/y/h")).Succeeded();

        (await cluster.ToolAsync("pin", "/a", "2")).Succeeded();
        (await cluster.ToolAsync("pin", "/a/x", cluster.Local.Addresses[2])).Succeeded();

        Assert.Equal([2], await HostsAsync(cluster, ["/a", "/a/f", "/a/b/c/d", "/a/b/c/g"]));
        Assert.Equal([3], await HostsAsync(cluster, ["/a/x", "/a/x/y/h"]));
        (await cluster.ToolAsync("pin", "/a/x", "--remove")).Succeeded();
        Assert.Equal([2], await HostsAsync(cluster, ["/a/x", "/a/x/y/h"]));
        Assert.Equal("/a", Assert.Single((await cluster.Store.ReadRosterAsync()).Pins).Path);
        (await cluster.ToolAsync("pin", "/a/b", "--remove")).FailedWith(1, "no pin of its own");
    }

    [Fact]
    public async Task A_full_disk_gives_ENOSPC_keeps_serving_and_loses_nothing_acknowledged()
    {
        using var scratch = new Scratch();
        await using var disk = await SmallDisk.MountAsync(scratch.Root);
        int made;
        using (var server = await ServerProcess.StartAsync("up", "--data", scratch.Root))
        {
            await using var client = await BwmmsClient.ConnectAsync([server.Address]);
            made = await FillAsync(client, 0);

            // Something else takes the last of the room.
            Assert.Throws<IOException>(() => File.WriteAllBytes(scratch["other"], new byte[SmallDisk.Bytes]));
            Assert.Equal(Errno.ENOSPC, await Refusal.OfAsync(client.CreateAsync("/one more")));
            Assert.Equal(made, (await client.StatAsync("/")).Size);
            File.Delete(scratch["other"]);
            await Task.WhenAll(Enumerable.Range(0, 500).Select(i => client.UnlinkAsync($"/{i}")));
            await client.CreateAsync("/one more");
        }

        Assert.Equal(made - 500 + 1, (await Tool.RunAsync("fsck", "--store", "sqlite:" + scratch["store.db"], "--json")).Json.Number("entries"));

        static async Task<int> FillAsync(BwmmsClient client, int made)
        {
            var results = await Task.WhenAll(
                Enumerable.Range(made, 16).Select(i => Refusal.OfAsync(client.SymlinkAsync(new string('x', 4000), $"/{i}"))));
            Assert.All(results, result => Assert.Contains(result, (Errno[])[Errno.Ok, Errno.ENOSPC]));
            return results.Contains(Errno.ENOSPC) ? made + results.Count(Errno.Ok) : await FillAsync(client, made + 16);
        }
    }

    [Fact]
    public async Task Metrics_pass_promtool_and_readiness_follows_the_balancer()
    {
        string promtool = Programs.Require("promtool");
        using var scratch = new Scratch();
        using var http = new HttpClient();
        string[] flags = ["--store", "sqlite:" + scratch["store.db"], "--http", "0", "--log-format", "json"];
        using var server = await ServerProcess.StartAsync(["mds", .. flags]);
        string url = await server.UrlAsync();
        Assert.Equal("ok\n", await http.GetStringAsync($"{url}/healthz"));
        Assert.Equal(HttpStatusCode.ServiceUnavailable, (await http.GetAsync($"{url}/readyz")).StatusCode);

        using var balancer = await ServerProcess.StartAsync(["balancer", .. flags]);
        await Eventually.HoldsAsync(async () => (await http.GetAsync($"{url}/readyz")).IsSuccessStatusCode);
        (await Tool.RunAsync("fs", "touch", "/f", "--connect", server.Address)).Succeeded();

        string metrics = await http.GetStringAsync($"{url}/metrics");
        Assert.Matches(@"bwmms_mds_operations_total\{server=""[0-9.:]+""\} 1\b", metrics);
        foreach (string text in (string[])[metrics, await http.GetStringAsync($"{await balancer.UrlAsync()}/metrics")])
        {
            (await Programs.RunAsync(scratch.Root, "sh", "-c", $"{promtool} check metrics < {scratch.Write("metrics", text)}")).Succeeded();
        }

        server.Signal("TERM");
        Assert.Equal(1, JsonDocument.Parse((await server.Log).Split('\n')[0]).RootElement.Number("State.Incarnation"));
    }

    private static async Task<JsonElement> ServersAsync(TestCluster cluster) =>
        (await cluster.ToolAsync("status", "--json")).Json.GetProperty("servers");

    private static async Task<HashSet<int>> HostsAsync(TestCluster cluster, IEnumerable<string> paths) =>
        [.. (await Task.WhenAll(paths.Select(path => cluster.ToolAsync("where", path, "--json")))).Select(found => (int)found.Json.Number("server"))];
}
