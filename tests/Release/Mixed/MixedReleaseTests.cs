using System.Text.Json;
using Bwmms.Protocol;

namespace Bwmms.Tests;

/// <summary>A release's processes and clients beside today's. In a test's data, <c>old</c> is the release and <c>new</c> is today's build.</summary>
public sealed class MixedReleaseTests : IAsyncDisposable
{
    // Each inode goes to the next server in turn, so that most requests cross from one server to the other.
    private static readonly string[] Scatter = ["--placement", "round-robin", "--grant-size", "1"];

    private readonly Deployment _deployment = new();
    private readonly Clients _clients = new();

    public static MatrixTheoryData<string, string, string> Clusters => new(Golden.Versions, ["old", "new"], ["old old", "old new", "new new"]);

    public static MatrixTheoryData<string, string, string> Sites => new(Golden.Versions, ["old", "new"], ["locks", "close-to-open"]);

    [Theory]
    [MemberData(nameof(Clusters))]
    public async Task Clients_of_both_builds_share_files_on_any_mix_of_balancer_and_servers(string release, string balancer, string servers)
    {
        var old = await ReleasedBuild.OfAsync(release);
        var cluster = await _deployment.ClusterAsync(Pick(old, balancer), [.. servers.Split(' ').Select(age => Pick(old, age))]);
        await _clients.AddEachAsync([old, Build.Today], cluster[1..]);
        await _deployment.SpreadAsync(_clients.All.Count, cluster[1..]);

        await new SharedWork(_clients.All).RunAsync();

        await AssertAllCountedAsync(cluster[1..], "bwmms_mds_operations_total", "bwmms_mds_forwards_total", "bwmms_mds_lock_messages_total");
        await _deployment.FsckAsync();
    }

    [Theory]
    [MemberData(nameof(Sites))]
    public async Task Clients_of_both_builds_share_files_through_a_site_with_an_edge_of_each(string release, string servers, string consistency)
    {
        var old = await ReleasedBuild.OfAsync(release);
        var upstream = await _deployment.StartAsync(
            Pick(old, servers), "up", "--servers", "2", "--data", _deployment.Scratch.Root, "--lease", _deployment.Lease);
        await upstream.UntilReadyAsync();
        var oldEdge = await _deployment.EdgeAsync(old, "old", upstream, "--consistency", consistency);
        var newEdge = await _deployment.EdgeAsync(Build.Today, "new", upstream, "--consistency", consistency, "--join", oldEdge.Address);
        await Eventually.HoldsAsync(async () => await oldEdge.MetricAsync("bwmms_edge_peers") + await newEdge.MetricAsync("bwmms_edge_peers") == 4);
        await _clients.AddEachAsync([old, Build.Today], oldEdge, newEdge);

        // Only locks promise that a client outside the site sees each change at once.
        if (consistency == "locks")
        {
            await _clients.AddAsync(Pick(old, servers), upstream, caches: true);
        }

        await Task.WhenAll(_clients.All.Select((client, index) => client.DoAsync("mkdir", $"/{index}")));
        await new SharedWork(_clients.All).RunAsync();

        await AssertAllCountedAsync([oldEdge, newEdge], "bwmms_edge_wan_requests_total", "bwmms_edge_site_lock_messages_total");
        await Task.WhenAll(Enumerable.Range(0, 32).Select(i => _clients.All[0].DoAsync("write", $"/0/{i}", $"{i}")));

        // Each build's command calls the other's edge, and both edges must give every file to the same owner.
        var owners = Owners((await old.RunAsync(["cache", "add", "/0", "--json", "--http", newEdge.Url, .. _deployment.AsOperator])).Json);
        Assert.Equal(owners, Owners((await Tool.RunAsync(["cache", "stat", "/0", "--json", "--http", oldEdge.Url, .. _deployment.AsOperator])).Json));
        Assert.Equal(2, owners.Values.Distinct().Count());
        await _deployment.FsckAsync();

        static Dictionary<string, string> Owners(JsonElement report) =>
            report.GetProperty("entries").EnumerateArray().ToDictionary(file => $"{file.GetProperty("path")}", file => $"{file.GetProperty("edge")}");
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task The_commands_of_each_build_steer_the_servers_of_the_other(string release)
    {
        var old = await ReleasedBuild.OfAsync(release);
        var cluster = await _deployment.ClusterAsync(old, [old, Build.Today], Scatter);
        foreach (var (build, server) in ((Build, Daemon)[])[(old, cluster[2]), (Build.Today, cluster[1])])
        {
            string path = $"/{build.Name}";
            await RunAsync("fs", "put", _deployment.Scratch.Write("local", "text"), path);
            await RunAsync("pin", path, server.Address);
            Assert.Equal(server.Address, $"{(await RunAsync("where", path, "--json")).Json.GetProperty("address")}");
            await RunAsync("resize", server.Address, "--capacity", "777");
            await RunAsync("drain", server.Address);

            var status = (await RunAsync("status", "--json")).Json;
            var steered = status.GetProperty("servers").EnumerateArray().Single(row => row.GetProperty("address").ValueEquals(server.Address));
            Assert.Equal(("draining", 777, 1), ($"{steered.GetProperty("state")}", steered.Number("capacity"), status.Number("balancer.grantSize")));
            Assert.Contains(status.GetProperty("pins").EnumerateArray(), pin => pin.GetProperty("path").ValueEquals(path));
            await RunAsync("drain", server.Address, "--undo");

            async Task<Outcome> RunAsync(params string[] args) => (build == Build.Today
                ? await _deployment.ToolAsync(server, args)
                : await build.RunAsync([.. args, "--connect", server.Address, .. _deployment.AsOperator])).Succeeded();
        }
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task Mounts_of_both_builds_share_attributes_special_files_and_locks(string release)
    {
        Mounts.Require("setfattr", "flock");
        var old = await ReleasedBuild.OfAsync(release);
        var cluster = await _deployment.ClusterAsync(Build.Today, [old, Build.Today], Scatter);
        await using var mounts = new Mounts();
        await mounts.AddAsync(old.Command, ["--connect", cluster[2].Address, .. _deployment.AsOperator]);
        await mounts.AddAsync(Build.Today.Command, ["--connect", cluster[1].Address, .. _deployment.AsOperator]);
        await mounts.RunAsync("""
            for i in 1 2 3 4 5 6 7 8; do
              if ((i % 2)); then from=a to=b; else from=b to=a; fi
              echo $i > $from/f$i; is "$(cat $to/f$i)" $i
              setfattr -n user.n -v $i $from/f$i; is "$(getfattr --only-values -n user.n $to/f$i)" $i
              setfattr -x user.n $from/f$i; is "$(getfattr -d $to/f$i)" ""
              mkfifo $from/p$i; is "$(stat -c %F $to/p$i)" fifo
              is "$(flock $from/f$i flock -n -E 9 $to/f$i true; echo $?)" 9
              flock -w 60 $to/f$i true
            done
            """);
        await AssertAllCountedAsync(cluster[1..], "bwmms_mds_operations_total", "bwmms_mds_lock_messages_total");
        await _deployment.FsckAsync();
    }

    [Fact]
    public async Task Fallocate_gets_EOPNOTSUPP_from_a_server_of_the_first_release_also_through_a_forward()
    {
        Mounts.Require("fallocate");
        var cluster = await _deployment.ClusterAsync(Build.Today, [await ReleasedBuild.OfAsync("0.1.0"), Build.Today], Scatter);
        var (old, today) = (cluster[1], cluster[2]);
        await using var mounts = new Mounts();
        await mounts.AddAsync(Build.Today.Command, ["--connect", old.Address, .. _deployment.AsOperator]);
        await using var client = await Deployment.ConnectAsync(today);
        var (onOld, onToday) = (await CreateOnAsync("/old", old), await CreateOnAsync("/new", today));

        await mounts.RunAsync("fails 'not supported' fallocate -l 9 a/old; echo -n x > a/old");
        Assert.Equal(Errno.EOPNOTSUPP, (await client.CallAsync<FsReply>(new Fallocate(onOld, FallocateMode.Grow, 0, 9))).Errno);
        await client.RunAsync(new Fallocate(onToday, FallocateMode.Grow, 0, 9));
        await mounts.RunAsync("is \"$(stat -c %s a/old a/new | xargs)\" '1 9'");

        async Task<InodeKey> CreateOnAsync(string path, Daemon host)
        {
            var key = (await client.CreateAsync(path)).Key;
            (await _deployment.ToolAsync(today, "pin", path, host.Address)).Succeeded();
            Assert.Equal(host.Address, $"{(await _deployment.ToolAsync(today, "where", path, "--json")).Json.GetProperty("address")}");
            return key;
        }
    }

    [Fact]
    public async Task A_mount_does_without_the_newer_operations_on_servers_of_the_first_release()
    {
        Mounts.Require("setfacl", "flock", "python3");
        var old = await ReleasedBuild.OfAsync("0.1.0");
        var cluster = await _deployment.ClusterAsync(old, [old], Scatter);
        await using var mounts = new Mounts();
        await mounts.AddAsync(Build.Today.Command, ["--connect", cluster[1].Address, .. _deployment.AsOperator]);

        await mounts.RunAsync("""
            umask 027; mkdir a/d; echo x > a/d/f; is "$(stat -c %a a/d a/d/f | xargs)" '750 640'; fails 'not supported' setfacl -m u:7:r a/d/f
            flock a/d/f true; touch -d 2300-01-01 a/d/f; cp -a a/d a/e; is $(date -r a/e/f +%Y) 2300
            """);
        await mounts.PythonAsync("""
            fails('EOPNOTSUPP', os.open, 'a', os.O_TMPFILE | os.O_RDWR)
            file = os.open('a/sparse', os.O_CREAT | os.O_RDWR); os.pwrite(file, b'x', 1 << 20)
            same((os.lseek(file, 0, os.SEEK_DATA), os.lseek(file, 0, os.SEEK_HOLE)), (0, (1 << 20) + 1))
            """);
    }

    [Fact]
    public async Task A_server_of_the_first_release_takes_over_a_sparse_file_and_its_writes_are_not_taken_for_holes()
    {
        var cluster = await _deployment.ClusterAsync(Build.Today, [await ReleasedBuild.OfAsync("0.1.0"), Build.Today], Scatter);
        var (old, today) = (cluster[1], cluster[2]);
        await using var client = await Deployment.ConnectAsync(today);
        var file = (await client.CreateAsync("/f")).Key;

        await MoveToAsync(today);
        Assert.Equal(0, (await client.SetAttributesAsync(file, new() { Size = 1 << 20 })).AllocatedBytes);
        await MoveToAsync(old);
        await client.RunAsync(Write.At(file, 0, new byte[] { 1 }));
        await MoveToAsync(today);
        Assert.Equal(1 << 20, (await client.StatAsync(file)).AllocatedBytes);

        async Task MoveToAsync(Daemon host)
        {
            (await _deployment.ToolAsync(today, "pin", "/f", host.Address)).Succeeded();
            await Eventually.HoldsAsync(async () =>
                $"{(await _deployment.ToolAsync(today, "where", "/f", "--json")).Json.GetProperty("address")}" == host.Address);
        }
    }

    public async ValueTask DisposeAsync()
    {
        using (_deployment)
        {
            await _clients.DisposeAsync();
        }
    }

    private static Build Pick(Build old, string age) => age == "old" ? old : Build.Today;

    /// <summary>A mix proves nothing of a daemon that the work went round.</summary>
    private static async Task AssertAllCountedAsync(Daemon[] daemons, params string[] counters)
    {
        foreach (var (daemon, counter) in daemons.SelectMany(_ => counters, (daemon, counter) => (daemon, counter)))
        {
            Assert.True(await daemon.MetricAsync(counter) > 0, $"{counter} is 0 at {daemon.Address}");
        }
    }
}
