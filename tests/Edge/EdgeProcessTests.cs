using System.Net;
using System.Text.Json;
using Bwmms.Client;
using static Bwmms.Tests.TestSite;

namespace Bwmms.Tests;

public sealed class EdgeProcessTests : IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly List<ServerProcess> _processes = [];

    [Fact]
    public async Task Killing_one_of_three_edges_fails_no_read_and_moves_only_its_files()
    {
        await using var cluster = await TestCluster.StartAsync(options: new() { Lease = TimeSpan.FromSeconds(2) });
        var first = await StartEdgeAsync("0", cluster.Address);
        var others = await Task.WhenAll("12".Select(name => StartEdgeAsync($"{name}", cluster.Address, "--join", first.Edge.Address)));
        await UntilAliveAsync(3, [first, .. others]);
        byte[][] files = await Task.WhenAll(Enumerable.Range(0, 60).Select(i => PutAsync(cluster.Client, $"/{i}", 10_000, seed: i)));
        var before = Owners(await CacheAsync(others[0].Url, "add", "/"));

        await using var plain = await BwmmsClient.ConnectAsync([first.Edge.Address]);
        await using var caching = await BwmmsClient.ConnectAsync([first.Edge.Address], new() { CacheBytes = 100_000 });
        await ReadAllAsync();
        var reading = ReadAllAsync();
        first.Edge.Kill();
        for (var known = UntilAliveAsync(2, others); !known.IsCompletedSuccessfully; reading = ReadAllAsync())
        {
            await Task.WhenAll(reading, known.IsCompleted ? known : reading);
        }

        await reading;
        var report = await CacheAsync(others[1].Url, "stat", "/");
        Assert.Contains(first.Edge.Address, before.Values);
        Assert.All(Owners(report), file => Assert.Equal(before[file.Key] == first.Edge.Address, before[file.Key] != file.Value));

        Task ReadAllAsync() => Task.WhenAll(
            from client in (BwmmsClient[])[plain, caching]
            from file in files.Index()
            select Task.Run(async () => Assert.Equal(file.Item, await ReadAsync(client, $"/{file.Index}"))));

        static Dictionary<string, string> Owners(JsonElement report) =>
            report.GetProperty("entries").EnumerateArray().ToDictionary(file => $"{file.GetProperty("path")}", file => $"{file.GetProperty("edge")}");
    }

    [Fact]
    public async Task An_edge_that_is_killed_comes_back_warm_and_no_synced_write_is_lost()
    {
        await using var cluster = await TestCluster.StartAsync(options: new() { Lease = TimeSpan.FromSeconds(2) });
        var (edge, url) = await StartEdgeAsync("edge", cluster.Address);
        await using var client = await BwmmsClient.ConnectAsync([edge.Address], new() { CacheBytes = 64 << 20 });
        byte[] read = await PutAsync(cluster.Client, "/read", 3_000_000);
        Assert.Equal(read, await ReadAsync(client, "/read"));
        await Eventually.HoldsAsync(async () => (await CacheAsync(url, "stat", "/read")).Number("diskBytes") == read.Length);
        byte[] synced = await PutAsync(client, "/synced", 2_000_000, seed: 1);
        edge.Kill();

        (edge, url) = await StartEdgeAsync("edge", cluster.Address);
        await using var next = await BwmmsClient.ConnectAsync([edge.Address]);
        using var http = new HttpClient();
        Assert.Equal(read, await ReadAsync(next, "/read"));
        Assert.Equal(0, JsonDocument.Parse(await http.GetStringAsync(url + "/storage")).RootElement.Number("fetchedBytes"));
        Assert.Equal(synced, await ReadAsync(next, "/synced"));
    }

    [Fact]
    public async Task The_routes_need_the_operator_token_and_the_gossip_the_server_token()
    {
        string[] flags = [.. ((string[])["server", "operator", "client"]).SelectMany(role =>
            (string[])[$"--{role}-token-file", _scratch.Write(role, $"the token of each {role}")])];
        _processes.Add(await ServerProcess.StartAsync(["up", "--data", _scratch["data"], .. flags]));
        var (edge, url) = await StartEdgeAsync("edge", _processes[0].Address, flags);
        var stranger = await StartEdgeAsync("stranger", _processes[0].Address, "--token-file", _scratch["client"], "--join", edge.Address);

        foreach (var (role, status) in ((string, HttpStatusCode)[])
            [("nobody", HttpStatusCode.Unauthorized), ("client", HttpStatusCode.Forbidden), ("operator", HttpStatusCode.OK)])
        {
            using var http = new HttpClient { DefaultRequestHeaders = { Authorization = new("Bearer", $"the token of each {role}") } };
            foreach (string route in (string[])["/cache/", "/cluster", "/storage", "/metrics", "/healthz", "/readyz"])
            {
                Assert.Equal(route.EndsWith('z') ? HttpStatusCode.OK : status, (await http.GetAsync(url + route)).StatusCode);
            }
        }

        (await Tool.RunAsync("cache", "del", "/", "--http", url)).FailedWith(1, "needs the operator token");
        (await Tool.RunAsync("status", "--connect", edge.Address, "--token-file", _scratch["client"])).FailedWith(1, "needs the operator token");
        (await Tool.RunAsync("status", "--connect", edge.Address, "--token-file", _scratch["operator"])).Succeeded();
        Assert.Equal(1, (await CacheAsync(url, "cluster", "--token-file", _scratch["operator"])).GetProperty("edges").GetArrayLength());
        stranger.Edge.Signal("TERM");
        Assert.Matches("cannot join the edge at .* token", await stranger.Edge.Log);
    }

    [Fact]
    public async Task The_commands_work_through_an_edge_with_any_name()
    {
        const string Name = "/d/a b%2F?#[x]\e[31mé";
        await using var cluster = await TestCluster.StartAsync();
        var (edge, url) = await StartEdgeAsync("edge", cluster.Address, "--consistency", "close-to-open");
        (await Tool.RunAsync("fs", "mkdir", "/d", "--connect", edge.Address)).Succeeded();
        (await Tool.RunAsync("fs", "put", _scratch.Write("local", "text"), Name, "--connect", edge.Address)).Succeeded();
        Assert.Equal("text", (await Tool.RunAsync("fs", "cat", Name, "--connect", edge.Address)).Succeeded().Out);
        Assert.Equal((await cluster.ToolAsync("where", "/d")).Lines, (await Tool.RunAsync("where", "/d", "--connect", edge.Address)).Lines);

        var entry = (await CacheAsync(url, "add", Name, "--ttl", "5m")).GetProperty("entries")[0];
        Assert.Equal((Name, 4, 300), ($"{entry.GetProperty("path")}", entry.Number("diskBytes"), entry.Number("ttlSeconds")));
        Assert.DoesNotContain('\e', (await Tool.RunAsync("cache", "stat", "/d", "--http", url)).Succeeded().Out);
        await PutAsync(cluster.Client, Name, size: 9);
        Assert.Equal(4, (await CacheAsync(url, "stat", "/d")).Number("diskBytes"));
        Assert.Equal(0, (await CacheAsync(url, "sync", "/d")).Number("diskBytes"));
        Assert.Equal(9, (await CacheAsync(url, "add", "/d")).Number("diskBytes"));
        Assert.Equal(0, (await CacheAsync(url, "del", "/d")).Number("diskBytes"));
        (await Tool.RunAsync("cache", "stat", "/absent", "--http", url)).FailedWith(1, "ENOENT");
        (await Tool.RunAsync("cache", "cluster", "--http", edge.Address)).FailedWith(1, "no answer from an edge");
    }

    [Fact]
    public async Task Mounts_on_either_side_of_an_edge_see_each_others_work_at_once()
    {
        Mounts.Require("fio");
        await using var cluster = await TestCluster.StartAsync();
        var (edge, _) = await StartEdgeAsync("edge", cluster.Address);
        await using var mounts = new Mounts();
        await mounts.AddAsync(edge.Address);
        await mounts.AddAsync(edge.Address);
        await mounts.AddAsync(cluster.Address);
        await mounts.RunAsync("""
            for from in a b c; do
              echo $from > $from/f; chmod 600 $from/f; mv $from/f $from/g
              for to in a b c; do is "$(cat $to/g) $(stat -c %a $to/g) $(ls $to)" "$from 600 g"; done
            done
            for m in a b c; do (for i in $(seq 50); do echo $m$i >> $m/log; done) & done; wait
            is "$(sort -u a/log | wc -l)" 150
            fio --name=v --directory=a --size=8M --rw=randwrite --bs=4k --verify=crc32c --end_fsync=1
            cmp a/v.0.0 b/v.0.0; cmp a/v.0.0 c/v.0.0
            """);
    }

    public void Dispose()
    {
        _processes.ForEach(process => process.Dispose());
        _scratch.Dispose();
    }

    private static async Task<JsonElement> CacheAsync(string url, params string[] args) =>
        (await Tool.RunAsync(["cache", .. args, "--http", url, "--json"])).Json;

    private static Task UntilAliveAsync(int count, (ServerProcess Edge, string Url)[] edges) => Task.WhenAll(edges.Select(edge =>
        Eventually.HoldsAsync(async () =>
            (await CacheAsync(edge.Url, "cluster")).GetProperty("edges").EnumerateArray().Count(peer => peer.Number("share") > 0) == count)));

    private async Task<(ServerProcess Edge, string Url)> StartEdgeAsync(string name, string servers, params string[] flags)
    {
        var edge = await ServerProcess.StartAsync(["edge", "--connect", servers, "--cache-dir", _scratch[name], "--http", "0", .. flags]);
        lock (_processes)
        {
            _processes.Add(edge);
        }

        return (edge, await edge.UrlAsync());
    }
}
