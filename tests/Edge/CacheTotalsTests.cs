using Bwmms.Edge;
using Bwmms.Protocol;
using static Bwmms.Tests.TestSite;

namespace Bwmms.Tests;

public class CacheTotalsTests
{
    private const int Size = 1_000_000;

    [Fact]
    public async Task A_shared_blob_and_a_hard_link_count_once()
    {
        await using var site = await StartAsync();
        await Task.WhenAll(PutAsync(site.Cluster.Client, "/a", Size), PutAsync(site.Cluster.Client, "/equal", Size));
        await site.Cluster.Client.LinkAsync("/a", "/link");
        await site.OrderAsync(CacheAction.Add, "/");
        var report = await site.OrderAsync(CacheAction.Query, "/");
        Assert.Equal((3, 2 * Size, Size), (report.Files, report.Size, report.DiskBytes));
        Assert.All(report.Entries, file => Assert.Equal((Size, Size), (file.Size, file.DiskBytes)));
    }

    [Fact]
    public async Task Each_edge_has_its_own_copy_of_equal_files()
    {
        await using var site = await StartAsync();
        using var scratch = new Scratch();
        var node = Transport.Node.Real();
        await using var second = await EdgeServer.StartAsync(
            node, node.Beside(node.Network, node.Access),
            DiskOnly with { Connect = [site.Cluster.Address], Directory = scratch.Root, Join = [site.Edge.Address] });
        await site.UntilAsync(() => site.Edge.Peers.Ring.Addresses.Count == 2);
        await Task.WhenAll(Enumerable.Range(0, 40).Select(name => PutAsync(site.Cluster.Client, $"/{name}", 1000)));
        var report = await site.OrderAsync(CacheAction.Add, "/");
        Assert.Equal(report.Entries.DistinctBy(file => file.Edge).Count() * 1000, report.DiskBytes);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Sizes_are_true_of_unseen_files_and_of_writes_that_a_client_holds(bool isCloseToOpen)
    {
        await using var site = await StartAsync(DiskOnly with { Ttl = isCloseToOpen ? TimeSpan.FromHours(1) : null });
        await PutAsync(site.Cluster.Client, "/unseen", Size);
        await PutAsync(site.Client, "/through", 500);
        await using var file = await (await site.ConnectAsync(cacheBytes: 16 << 20)).OpenAsync("/held", FileMode.Create);
        await file.WriteAsync(new byte[70]);
        Assert.Equal((Size + 570, 0), ((await site.OrderAsync(CacheAction.Query, "/")).Size, site.Fetched));
    }

    [Fact]
    public async Task Adding_more_than_fits_reports_what_is_left_on_disk()
    {
        await using var site = await StartAsync(DiskOnly with { DiskBytes = Size * 7 / 2 });
        await Task.WhenAll(Enumerable.Range(0, 10).Select(i => PutAsync(site.Cluster.Client, $"/{i}", Size, seed: i)));
        var report = await site.OrderAsync(CacheAction.Add, "/");
        Assert.Equal((0, 3 * Size, 10 * Size), (report.Failed, report.DiskBytes, site.Fetched));

        string evicted = report.Entries.First(file => file.DiskBytes == 0).Path;
        Assert.Equal(Size, (await site.OrderAsync(CacheAction.Add, evicted)).DiskBytes);
    }

    [Fact]
    public async Task A_file_that_is_larger_than_the_tier_is_told_so()
    {
        await using var site = await StartAsync(DiskOnly with { DiskBytes = Size / 2 });
        await PutAsync(site.Cluster.Client, "/f", Size);
        var report = await site.OrderAsync(CacheAction.Add, "/");
        Assert.Equal((1, 0), (report.Failed, site.Fetched));
        Assert.Contains("larger than", report.Entries[0].Error);
    }
}
