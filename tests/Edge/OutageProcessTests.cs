using System.Net;
using System.Text.Json;
using Bwmms.Client;
using static Bwmms.Tests.TestSite;

namespace Bwmms.Tests;

/// <summary>A real edge with a real log, behind a WAN that the test can cut. Its clients cannot reach the servers themselves.</summary>
public sealed class OutageProcessTests : IAsyncLifetime
{
    private const int FileBytes = 3 << 20;

    private static readonly TimeSpan Lease = TimeSpan.FromSeconds(2);

    private readonly Scratch _scratch = new();
    private readonly Dictionary<string, byte[]> _files = [];
    private WanCluster _wan;
    private ServerProcess _edge;
    private string _url;

    public async ValueTask InitializeAsync() => _wan = await WanCluster.StartAsync(Lease);

    public async ValueTask DisposeAsync()
    {
        _edge?.Dispose();
        await _wan.DisposeAsync();
        _scratch.Dispose();
    }

    /// <summary>The length of the cut is the fault itself. It outlasts the edge's timeout of 30 s.</summary>
    [Fact]
    public async Task Closed_files_arrive_whole_after_a_cut_of_many_leases()
    {
        await WriteAndCutAsync();
        await Task.Delay(Lease * 17);
        var held = await SyncAsync();
        Assert.Equal(1, held.Exit);
        Assert.All(_files.Keys, path => Assert.Contains($"{path}: its writes have not reached the servers", held.Error));

        _wan.Mend();
        await UntilReadyAsync(true);
        (await SyncAsync()).Succeeded();
        await AssertStoredAsync(_files.Keys);
        _edge.Signal("TERM");
        Assert.Matches("(?s)the servers do not answer.*the servers answer again", await _edge.Log);
    }

    [Theory]
    [InlineData("KILL")]
    [InlineData("TERM")]
    public async Task Closed_files_arrive_whole_from_an_edge_that_has_had_this_signal_in_a_cut(string signal)
    {
        await WriteAndCutAsync();
        _edge.Signal(signal);
        Assert.Equal(signal == "TERM", (await _edge.Log).Contains("writes to 4 files have not reached the servers"));
        _edge.Dispose();

        var (before, starting) = (_wan.Connections, StartEdgeAsync());
        await Eventually.HoldsAsync(() => _wan.Connections > before + 1 || starting.IsCompleted);
        Assert.False(starting.IsCompleted);
        _wan.Mend();
        await starting;
        (await SyncAsync()).Succeeded();
        await AssertStoredAsync(_files.Keys);
        Assert.Empty(Directory.GetFiles(_scratch["cache/held"], "*.writes"));
        _edge.Signal("TERM");
        Assert.Matches("(?s)waiting for the servers.*writing back 4 files", await _edge.Log);
    }

    [Fact]
    public async Task A_file_that_another_site_has_written_meanwhile_is_reported_by_path_and_its_bytes_are_kept()
    {
        const string Contested = "/site/2 \e[31m";
        await WriteAndCutAsync(Contested);
        byte[] theirs = await PutAsync(_wan.Client, Contested, size: 100, seed: 99);
        _wan.Mend();
        await UntilReadyAsync(true);

        var sync = await SyncAsync();
        string kept = Assert.Single(Directory.GetFiles(_scratch["cache/recovered"], "*.data"));
        Assert.Equal(1, sync.Exit);
        Assert.StartsWith(@"bwmms: /site/2 \x1b[31m: writes were lost", Assert.Single(sync.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
        Assert.Contains(kept, sync.Error);
        Assert.Equal(_files[Contested], await File.ReadAllBytesAsync(kept));
        var about = JsonDocument.Parse(await File.ReadAllTextAsync(Path.ChangeExtension(kept, "json"))).RootElement;
        Assert.Equal((Contested, FileBytes), (about.Text("path"), Assert.Single(about.GetProperty("ranges").EnumerateArray()).Number("length")));

        (await SyncAsync()).Succeeded();
        _files[Contested] = theirs;
        await AssertStoredAsync(_files.Keys);
        _edge.Signal("TERM");
        Assert.Contains(@"writes to /site/2 \x1b[31m cannot be applied", await _edge.Log);
    }

    [Fact]
    public async Task A_log_of_a_newer_format_or_of_another_file_system_is_refused_and_left_untouched()
    {
        await WriteAndCutAsync();
        _edge.Dispose();
        _edge = null;
        await using var other = await TestCluster.StartAsync(servers: 1);
        string[] flags = ["edge", "--cache-dir", _scratch["empty"], "--state-dir", _scratch["cache"], "--connect"];
        (await Tool.RunAsync([.. flags, other.Address])).FailedWith(1, "holds writes to another file system");

        // The format's number follows the record's length and checksum.
        string segment = Directory.GetFiles(_scratch["cache/held"], "*.writes")[0];
        byte[] newer = [1, 0, 0, 0, .. BitConverter.GetBytes(System.IO.Hashing.XxHash3.HashToUInt64([2])), 2];
        await File.WriteAllBytesAsync(segment, newer);
        (await Tool.RunAsync([.. flags, other.Address])).FailedWith(1, "it has format 2, and this release reads format 1");
        Assert.Equal(newer, await File.ReadAllBytesAsync(segment));
    }

    private Task<Outcome> SyncAsync() => Tool.RunAsync("cache", "sync", "/site", "--http", _url);

    private async Task StartEdgeAsync()
    {
        _edge = await ServerProcess.StartAsync("edge", "--connect", _wan.Address, "--cache-dir", _scratch["cache"], "--http", "0");
        _url = await _edge.UrlAsync();
    }

    /// <summary>From the first write on, nothing that carries contents crosses the WAN, so the edge holds every file when it is cut.</summary>
    private async Task WriteAndCutAsync(string third = "/site/2")
    {
        await StartEdgeAsync();
        await using var client = await BwmmsClient.ConnectAsync([_edge.Address], new() { CacheBytes = 256 << 20, Timeout = Lease * 5 });
        await client.MakeDirectoryAsync("/site");
        List<BwmmsFileStream> open = [];
        foreach (var (seed, path) in ((string[])["/site/0", "/site/1", third, "/site/3"]).Index())
        {
            new Random(seed).NextBytes(_files[path] = new byte[FileBytes]);
            open.Add(await client.OpenAsync(path, FileMode.CreateNew));
            await open[^1].WriteAsync(_files[path]);
        }

        _wan.Cut();
        foreach (var file in open)
        {
            await file.DisposeAsync();
        }

        await UntilReadyAsync(false);
    }

    private async Task UntilReadyAsync(bool isReady)
    {
        using var http = new HttpClient();
        await Eventually.HoldsAsync(async () => ((await http.GetAsync($"{_url}/readyz")).StatusCode == HttpStatusCode.OK) == isReady);
    }

    private async Task AssertStoredAsync(IEnumerable<string> paths)
    {
        foreach (string path in paths)
        {
            Assert.Equal(_files[path], await ReadAsync(_wan.Client, path));
        }
    }
}
