using Bwmms.Cli;
using Bwmms.Protocol;
using static Bwmms.Tests.TestSite;

namespace Bwmms.Tests;

public class DiskTroubleTests
{
    private const int MiB = 1 << 20;

    [Fact]
    public async Task A_disk_that_is_smaller_than_the_tier_evicts_and_keeps_its_headroom()
    {
        await using var site = await StartOnSmallDiskAsync();
        for (int i = 0; i < 8; i++)
        {
            await AssertReadCostsAsync(site, $"/{i}", await PutAsync(site.Cluster.Client, $"/{i}", 3 * MiB, seed: i), 3 * MiB);
        }

        await AssertReadCostsAsync(site, "/large", await PutAsync(site.Cluster.Client, "/large", 2 * SmallDisk.Bytes), 2 * SmallDisk.Bytes);
        await Eventually.HoldsAsync(() => FreeBytes(site) >= SmallDisk.Bytes / 10);
        Assert.NotEqual(0, site.Store.Evictions);
        Assert.Equal((1, 1, 0), (await site.MetricAsync("edge_disk_full"), site.Log.Count("DiskFull"), site.Store.Damaged));
        Assert.Contains("ENOSPC", (await site.OrderAsync(CacheAction.Add, "/large")).Entries[0].Error);
    }

    [Fact]
    public async Task The_tier_gives_way_to_another_program_and_grows_again_after_it()
    {
        await using var site = await StartOnSmallDiskAsync();
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", 6 * MiB);
        await site.OrderAsync(CacheAction.Add, "/f");
        string other = Fill(site);
        await site.UntilAsync(() => site.Blobs is []);
        await AssertReadCostsAsync(site, "/f", bytes, bytes.Length);

        File.Delete(other);
        await UntilMetricAsync(site, "edge_disk_full", 0);
        await AssertCachesAsync(site, "/f", bytes);
        Assert.Equal((1, 1), (site.Log.Count("DiskFull"), site.Log.Count("DiskHasRoom")));
    }

    [Fact]
    public async Task A_disk_that_fills_during_a_read_costs_no_second_fetch()
    {
        await using var site = await StartOnSmallDiskAsync();
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", 8 * MiB);
        await using var file = await site.Client.OpenAsync("/f");
        byte[] read = new byte[bytes.Length];
        await file.ReadAtAsync(0, read.AsMemory(0, MiB));
        Fill(site);
        await file.ReadAtAsync(MiB, read.AsMemory(MiB));
        Assert.Equal(bytes, read);
        Assert.Equal(bytes.Length, site.Fetched);
        await site.UntilAsync(() => site.Blobs is []);
    }

    [Fact]
    public async Task A_disk_that_gets_room_during_a_read_costs_no_second_fetch()
    {
        await using var site = await StartOnSmallDiskAsync();
        await PutAsync(site.Cluster.Client, "/f", 8 * MiB);
        string other = Fill(site);
        await using var file = await site.Client.OpenAsync("/f");
        await file.ReadAtAsync(0, new byte[6 * MiB]);
        File.Delete(other);
        await file.ReadAtAsync(6 * MiB, new byte[2 * MiB]);
        Assert.Equal((8 * MiB, 0), (site.Fetched, site.Blobs.Length));

        await ReadAsync(site.Client, "/f");
        await site.UntilAsync(() => site.Store.Files == 1);
    }

    [Fact]
    public async Task A_disk_with_no_inode_left_evicts()
    {
        await using var site = await StartOnSmallDiskAsync();
        (await Programs.RunAsync("/", "mount", "-o", "remount,nr_inodes=8", site.Directory)).Succeeded();
        for (int i = 0; i < 8; i++)
        {
            await AssertCachesAsync(site, $"/{i}", await PutAsync(site.Cluster.Client, $"/{i}", MiB, seed: i));
        }

        Assert.Equal((8 * MiB, 1, 0), (site.Fetched, site.Log.Count("DiskFull"), site.Log.Count("DiskFailing")));
    }

    [Fact]
    public async Task An_edge_starts_on_a_full_disk_and_takes_writes()
    {
        await using var site = await StartOnSmallDiskAsync();
        await site.StopAsync();
        string other = Fill(site);
        await site.RestartAsync();
        (await site.Cluster.ToolAsync("edge", "--cache-dir", site.Directory)).FailedWith(1, "another edge is using it");
        byte[] bytes = await PutAsync(await site.ConnectAsync(cacheBytes: 16 * MiB), "/f", 2 * MiB);
        await AssertReadCostsAsync(site, "/f", bytes, bytes.Length);

        File.Delete(other);
        await AssertCachesAsync(site, "/f", bytes);
    }

    [Theory]
    [InlineData("the folder")]
    [InlineData("blobs")]
    [InlineData("each blob")]
    [InlineData("the index")]
    public async Task What_is_deleted_is_made_again_and_outlives_a_restart(string deleted)
    {
        await using var site = await StartAsync();
        byte[][] files = await Task.WhenAll(Enumerable.Range(0, 5).Select(i => PutAsync(site.Cluster.Client, $"/{i}", 2 * MiB, seed: i)));
        await site.OrderAsync(CacheAction.Add, "/");
        await site.RestartAsync();
        string held = Directory.CreateDirectory(Path.Join(site.Directory, "held")).FullName;

        // On the edge's strand, so that no repair starts halfway.
        await site.Edge.Node.ReadAsync(() => Delete(site, deleted));
        bool keepsBlobs = deleted == "the index";
        await AssertReadCostsAsync(site, "/0", files[0], keepsBlobs ? 0 : 2 * MiB);
        Assert.Equal(0, (await site.OrderAsync(CacheAction.Add, "/1")).Failed);
        await UntilMetricAsync(site, "edge_disk_rebuilds", 1);
        await site.UntilAsync(() => site.Store.Files == (keepsBlobs ? 5 : 2));
        Assert.Equal(site.Blobs.Length * 2L * MiB, (await site.OrderAsync(CacheAction.Query, "/")).DiskBytes);
        Assert.Equal((1, 0, deleted != "the folder"), (site.Log.Count("DiskRebuilt"), site.Log.Count("Damaged"), Directory.Exists(held)));

        await site.RestartAsync();
        await AssertReadCostsAsync(site, "/0", files[0], 0);
        await AssertReadCostsAsync(site, "/1", files[1], 0);
        await AssertReadCostsAsync(site, "/2", files[2], keepsBlobs ? 0 : 2 * MiB);
    }

    [Fact]
    public async Task Blobs_that_are_deleted_are_missed_without_a_read_and_do_not_pass_for_room()
    {
        await using var site = await StartOnSmallDiskAsync();
        await Task.WhenAll(Enumerable.Range(0, 2).Select(i => PutAsync(site.Cluster.Client, $"/{i}", 6 * MiB, seed: i)));
        await site.OrderAsync(CacheAction.Add, "/");
        await site.Edge.Node.ReadAsync(() => Delete(site, "each blob"));
        await UntilMetricAsync(site, "edge_disk_bytes", 0);
        Assert.Equal((1, 0), (site.Log.Count("DiskFull"), site.Log.Count("DiskHasRoom")));
    }

    [Fact]
    public async Task A_folder_that_cannot_be_made_again_passes_reads_through_until_it_can()
    {
        await using var site = await StartAsync();
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", 8 * MiB);
        string blobs = Path.Join(site.Directory, "blobs");
        await site.Edge.Node.ReadAsync(() =>
        {
            Directory.Delete(blobs);
            File.WriteAllText(blobs, "in the way");
            return true;
        });
        await AssertFailingAsync(site, "/f", bytes);

        File.Delete(blobs);
        await UntilMetricAsync(site, "edge_disk_failing", 0);
        await AssertCachesAsync(site, "/f", bytes);
        Assert.Equal((1, 1), (site.Log.Count("DiskFailing"), site.Log.Count("DiskWorks")));
    }

    [Fact]
    public async Task A_read_only_disk_serves_what_it_has_and_passes_the_rest_through()
    {
        await using var site = await StartOnSmallDiskAsync();
        var (kept, changed) = (await PutAsync(site.Cluster.Client, "/kept", MiB, 1), await PutAsync(site.Cluster.Client, "/changed", MiB, 2));
        await site.OrderAsync(CacheAction.Add, "/");
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", 8 * MiB);
        string blobs = Path.Join(site.Directory, "blobs");
        (await Programs.RunAsync("/", "mount", "--bind", "-o", "ro", blobs, blobs)).Succeeded();
        await AssertFailingAsync(site, "/f", bytes);
        await AssertReadCostsAsync(site, "/kept", kept, 0);
        changed = await PutAsync(await site.ConnectAsync(cacheBytes: 16 * MiB), "/changed", MiB, 3);
        await AssertReadCostsAsync(site, "/changed", changed, MiB);

        (await Programs.RunAsync("/", "umount", "-l", blobs)).Succeeded();
        await UntilMetricAsync(site, "edge_disk_failing", 0);
        await site.UntilAsync(() => site.Blobs.Length == 1);
        await AssertCachesAsync(site, "/f", bytes);
        Assert.Equal((1, 1), (site.Log.Count("DiskFailing"), site.Log.Count("DiskWorks")));
    }

    [Fact]
    public Task A_write_that_fails_wastes_only_the_fetch_in_flight() => HeldSite.RunAsync(EndpointKind.Servers, async site =>
    {
        var key = new InodeKey(10, 1);
        site.Files[key] = ("text"u8.ToArray(), 1);
        var read = site.ReadAsync(key);
        await Eventually.HoldsAsync(() => site.Reads == 1);
        File.Delete(site.Store.Folder.PathOf(1));
        Directory.CreateDirectory(site.Store.Folder.PathOf(1));
        site.ReadsArrive.SetResult();
        Assert.Equal(("text", 2), (await read, site.Reads));

        await Eventually.HoldsAsync(() => !site.Store.Health.IsFailing);
        Assert.Equal("text", await site.ReadAsync(key));
        await Eventually.HoldsAsync(() => site.Store.Files == 1);
    });

    [Fact]
    public async Task A_corrupt_index_is_written_again()
    {
        await using var site = await StartAsync();
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", MiB);
        await site.OrderAsync(CacheAction.Add, "/f");
        await site.StopAsync();

        // The last page is the files' index by blob, which only a change uses.
        using (var index = File.OpenHandle(Path.Join(site.Directory, "index.db"), FileMode.Open, FileAccess.Write))
        {
            RandomAccess.Write(index, new byte[4096], RandomAccess.GetLength(index) - 4096);
        }

        await site.RestartAsync();
        await PutAsync(site.Cluster.Client, "/g", MiB, seed: 1);
        await site.OrderAsync(CacheAction.Add, "/g");
        await UntilMetricAsync(site, "edge_disk_rebuilds", 1);
        await site.RestartAsync();
        await AssertReadCostsAsync(site, "/f", bytes, 0);
        Assert.Equal((2, 1, 1), (site.Store.Files, site.Log.Count("IndexFailed"), site.Log.Count("IndexWorks")));
    }

    [Fact]
    public async Task A_disk_that_keeps_damaging_blobs_counts_as_failing()
    {
        await using var site = await StartAsync();
        byte[][] files = await Task.WhenAll(Enumerable.Range(0, 6).Select(i => PutAsync(site.Cluster.Client, $"/{i}", MiB, seed: i)));
        await site.OrderAsync(CacheAction.Add, "/");
        Array.ForEach(site.Blobs, blob => File.WriteAllText(blob, "damaged"));
        foreach (var (i, bytes) in files.Index())
        {
            await AssertReadCostsAsync(site, $"/{i}", bytes, MiB);
        }

        Assert.Equal((6, 1), (site.Store.Damaged, site.Log.Count("Damaged")));
        Assert.NotEqual(0, site.Log.Count("DiskFailing"));
    }

    [Fact]
    public async Task Two_files_that_evict_each_other_are_not_fetched_over_and_over()
    {
        await using var site = await StartAsync(DiskOnly with { DiskBytes = 9 * MiB, DiskEviction = Edge.Eviction.Lru });
        await Task.WhenAll(PutAsync(site.Cluster.Client, "/a", 8 * MiB, 1), PutAsync(site.Cluster.Client, "/b", 8 * MiB, 2));
        await using var a = await site.Client.OpenAsync("/a");
        await using var b = await site.Client.OpenAsync("/b");
        for (int offset = 0; offset < 8 * MiB; offset += MiB)
        {
            await a.ReadAtAsync(offset, new byte[MiB]);
            await b.ReadAtAsync(offset, new byte[MiB]);
        }

        Assert.Equal(1, site.Store.Evictions);
    }

    private static long FreeBytes(TestSite site) => new DriveInfo(site.Directory).AvailableFreeSpace;

    /// <summary>Fills the disk as another program would, and returns the file.</summary>
    private static string Fill(TestSite site)
    {
        string path = Path.Join(site.Directory, "other");
        Assert.Throws<IOException>(() => File.AppendAllBytes(path, new byte[SmallDisk.Bytes]));
        return path;
    }

    private static bool Delete(TestSite site, string what)
    {
        string[] files = what switch { "each blob" => site.Blobs, "the index" => [Path.Join(site.Directory, "index.db")], _ => [] };
        string[] folders = what switch { "the folder" => [site.Directory], "blobs" => [Path.Join(site.Directory, "blobs")], _ => [] };
        Array.ForEach(files, File.Delete);
        Array.ForEach(folders, folder => Directory.Delete(folder, recursive: true));
        return true;
    }

    private static Task UntilMetricAsync(TestSite site, string name, long value) =>
        Eventually.HoldsAsync(async () => await site.MetricAsync(name) == value);

    private static async Task AssertReadCostsAsync(TestSite site, string path, byte[] bytes, long fetched)
    {
        long before = site.Fetched;
        Assert.Equal(bytes, await ReadAsync(site.Client, path));
        Assert.Equal(fetched, site.Fetched - before);
    }

    private static async Task AssertCachesAsync(TestSite site, string path, byte[] bytes)
    {
        Assert.Null((await site.OrderAsync(CacheAction.Add, path)).Entries[0].Error);
        await AssertReadCostsAsync(site, path, bytes, 0);
    }

    private static async Task AssertFailingAsync(TestSite site, string path, byte[] bytes)
    {
        await AssertReadCostsAsync(site, path, bytes, bytes.Length);
        await AssertReadCostsAsync(site, path, bytes, bytes.Length);
        Assert.Contains("disk is failing", (await site.OrderAsync(CacheAction.Add, path)).Entries[0].Error);
        Assert.Equal((1, null), (await site.MetricAsync("edge_disk_failing"), (await Vitals.OfAsync(site.Edge)).Unready));
    }
}
