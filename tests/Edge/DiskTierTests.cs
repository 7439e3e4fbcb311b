using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using Microsoft.Data.Sqlite;
using static Bwmms.Tests.TestSite;

namespace Bwmms.Tests;

public class DiskTierTests
{
    private const int Size = 1_200_000;
    private const int Chunk = Limits.ChunkBytes;

    [Fact]
    public async Task Concurrent_misses_and_equal_contents_make_one_fetch_and_a_blob_goes_with_its_last_file()
    {
        await using var site = await StartAsync();
        byte[] bytes = await PutAsync(site.Cluster.Client, "/a", Size);
        await PutAsync(site.Cluster.Client, "/b", Size);

        Assert.All(await Task.WhenAll("ababab".Select(name => ReadAsync(site.Client, $"/{name}"))), read => Assert.Equal(bytes, read));
        await site.UntilAsync(() => site.Store.Files == 2);
        Assert.Equal((Size, 1), (site.Fetched, site.Blobs.Length));

        await site.OrderAsync(CacheAction.Delete, "/a");
        Assert.Equal(bytes, await ReadAsync(site.Client, "/b"));
        Assert.Equal(Size, site.Fetched);
        await site.OrderAsync(CacheAction.Delete, "/b");
        await site.UntilAsync(() => site.Blobs is []);
    }

    [Fact]
    public async Task Large_equal_files_are_added_with_one_fetch()
    {
        await using var site = await StartAsync();
        await Task.WhenAll("abc".Select(name => PutAsync(site.Cluster.Client, $"/{name}", 5 * Size)));
        var report = await site.OrderAsync(CacheAction.Add, "/");
        Assert.Equal((0, 15 * Size, 5 * Size, 5 * Size), (report.Failed, report.Size, report.DiskBytes, site.Fetched));
    }

    [Fact]
    public async Task Equal_files_take_room_too()
    {
        await using var site = await StartAsync(DiskOnly with { DiskBytes = 8192 });
        await Task.WhenAll(Enumerable.Range(0, 40).Select(name => PutAsync(site.Cluster.Client, $"/{name}", 10)));
        await site.OrderAsync(CacheAction.Add, "/");
        Assert.InRange(site.Store.Files, 0, 10);
        Assert.NotEqual(0, site.Store.Evictions);
    }

    [Fact]
    public async Task A_restart_finds_what_has_not_changed_and_fetches_what_has()
    {
        await using var site = await StartAsync();
        var (same, touched) = (await PutAsync(site.Cluster.Client, "/same", Size, 1), await PutAsync(site.Cluster.Client, "/touched", Size, 2));
        await PutAsync(site.Cluster.Client, "/changed", 1000, 3);
        await site.OrderAsync(CacheAction.Add, "/");
        await site.StopAsync();
        await site.Cluster.Client.RenameAsync("/touched", "/moved");
        await site.Cluster.Client.SetAttributesAsync("/moved", new() { Mode = 0 });
        byte[] changed = await PutAsync(site.Cluster.Client, "/changed", 1000, 4);

        await site.RestartAsync();
        Assert.Equal(
            [same, touched, changed], await Task.WhenAll(((string[])["/same", "/moved", "/changed"]).Select(path => ReadAsync(site.Client, path))));
        Assert.Equal(1000, site.Fetched);
    }

    [Theory]
    [InlineData("changed")]
    [InlineData("cut")]
    [InlineData("gone")]
    public async Task A_damaged_blob_is_fetched_again(string damage)
    {
        await using var site = await StartAsync();
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", Size);
        await site.OrderAsync(CacheAction.Add, "/f");
        File.WriteAllBytes(site.Blobs.Single(), damage == "cut" ? bytes[..^1] : [.. bytes[..^9], (byte)~bytes[^9], .. bytes[^8..]]);
        File.Delete(damage == "gone" ? site.Blobs.Single() : Path.Join(site.Directory, "absent"));

        Assert.Equal(bytes, await ReadAsync(site.Client, "/f"));
        await site.UntilAsync(() => site.Store.Files == 1 && site.Blobs.Length == 1);
        Assert.Equal((1, 2 * Size), (site.Store.Damaged, site.Fetched));
    }

    [Fact]
    public async Task A_large_file_has_its_start_cached_and_only_after_enough_requests()
    {
        await using var site = await StartAsync(DiskOnly with { PrefixBytes = Limits.MaxIoBytes, AdmitAfter = 3 });
        byte[] bytes = await PutAsync(site.Cluster.Client, "/f", Size);
        for (int request = 1; request <= 4; request++)
        {
            Assert.Equal(bytes, await ReadAsync(site.Client, "/f"));
            await site.UntilAsync(() => site.Store.Files == (request < 3 ? 0 : 1));
        }

        Assert.Equal((4 * Size) - Limits.MaxIoBytes, site.Fetched);
        Assert.Equal(Limits.MaxIoBytes, new FileInfo(site.Blobs.Single()).Length);
    }

    [Fact]
    public async Task Dirty_data_outlives_eviction_and_a_delete_and_what_the_site_wrote_stays_cached()
    {
        await using var site = await StartAsync(DiskOnly with { DiskBytes = Size * 3 / 2 });
        var writer = await site.ConnectAsync(cacheBytes: 16 << 20);
        await using (var file = await writer.OpenAsync("/dirty", FileMode.Create))
        {
            await file.WriteAsync("text"u8.ToArray());
        }

        byte[] bytes = await PutAsync(writer, "/written", Size, 1);
        Assert.Equal(bytes, await ReadAsync(site.Client, "/written"));
        await site.UntilAsync(() => site.Store.Files == 1);
        Assert.Equal(0, site.Fetched);

        await PutAsync(site.Cluster.Client, "/other", Size, 2);
        await site.OrderAsync(CacheAction.Add, "/other");
        Assert.Equal(1, site.Store.Evictions);
        Assert.NotEqual(0, (await site.OrderAsync(CacheAction.Query, "/dirty")).DirtyBytes);
        Assert.Equal(0, (await site.OrderAsync(CacheAction.Delete, "/dirty")).DirtyBytes);
        Assert.Equal("text"u8.ToArray(), await ReadAsync(site.Cluster.Client, "/dirty"));
    }

    [Fact]
    public async Task An_index_that_is_in_use_newer_or_anothers_is_refused_and_left_as_it_is()
    {
        await using var site = await StartAsync();
        await using var other = await TestCluster.StartAsync(servers: 1);
        (await site.Cluster.ToolAsync("edge", "--cache-dir", site.Directory)).FailedWith(1, "another edge is using it");
        await site.StopAsync();
        (await other.ToolAsync("edge", "--cache-dir", site.Directory)).FailedWith(1, "another file system");

        string index = Path.Join(site.Directory, "index.db");
        await using (var connection = new SqliteConnection($"Data Source={index};Pooling=false"))
        {
            connection.Open();
            new SqliteCommand("PRAGMA user_version = 2", connection).ExecuteNonQuery();
        }

        byte[] before = File.ReadAllBytes(index);
        (await site.Cluster.ToolAsync("edge", "--cache-dir", site.Directory)).FailedWith(1, "it has format 2");
        Assert.Equal(before, File.ReadAllBytes(index));
        File.WriteAllText(index, "This is no database, and it is long enough to be taken for one.");
        (await site.Cluster.ToolAsync("edge", "--cache-dir", site.Directory)).FailedWith(1, "so it can be deleted");
    }

    /// <summary>The simulator has no disk, so this is what tries the tiers against every order of things.</summary>
    [Theory]
    [MemberData(nameof(Seeds))]
    public async Task Random_work_through_both_tiers_reads_what_was_written(int seed)
    {
        var random = new Random(seed);
        var options = new EdgeOptions
        {
            MemoryBytes = Pick(0, 8 * Chunk),
            MemoryThreshold = 2 * Chunk,
            DiskBytes = Pick(12 * Chunk, 100 * Chunk),
            PrefixBytes = Pick(3 * Chunk, 100 * Chunk),
            AdmitAfter = Pick(1, 1, 2),
        };
        await using var site = await StartAsync(options);
        Dictionary<string, byte[]> model = new() { ["/a"] = [], ["/b"] = [], ["/c"] = [] };
        var caching = await site.ConnectAsync(cacheBytes: 1 << 20);
        for (int step = 0; step < 250; step++)
        {
            var (path, client) = (Pick([.. model.Keys]), Pick(site.Client, caching, caching, site.Cluster.Client));
            await (random.Next(40) switch
            {
                0 => RestartAsync(),
                1 => Task.Run(() => Array.ForEach(Pick(site.Blobs, [Path.Join(site.Directory, "index.db")]), File.Delete)),
                < 5 => site.OrderAsync(Pick(CacheAction.Add, CacheAction.Add, CacheAction.Sync, CacheAction.Delete), "/"),
                < 20 => ChangeAsync(client, path),
                _ => Task.WhenAll(CheckAsync(site.Client, path), CheckAsync(client, path)),
            });
        }

        await Task.WhenAll(model.Keys.Select(path => CheckAsync(site.Cluster.Client, path)));

        T Pick<T>(params T[] choices) => choices[random.Next(choices.Length)];

        async Task RestartAsync()
        {
            await site.RestartAsync(options);
            caching = await site.ConnectAsync(cacheBytes: 1 << 20);
        }

        async Task CheckAsync(BwmmsClient client, string path) =>
            Assert.True(model[path] is [] || (await ReadAsync(client, path)).SequenceEqual(model[path]), $"seed {seed}: {path} is wrong");

        async Task ChangeAsync(BwmmsClient client, string path)
        {
            await using var file = await client.OpenAsync(path, FileMode.OpenOrCreate);
            var (at, bytes, kind) = ((random.Next(10) * Chunk) + Pick(0, 0, 1, 999), new byte[Pick(1, 5000, Chunk, 3 * Chunk)], random.Next(8));
            random.NextBytes(bytes.AsSpan(0, Pick(bytes.Length, bytes.Length, 0)));
            (at, bytes) = kind == 0 ? (0, Pick([.. model.Values])) : kind == 1 ? (at, []) : (at, bytes);
            byte[] next = [.. kind < 2 ? model[path].Take(at) : model[path]];
            await (kind < 2 ? file.SetLengthAsync(at) : Task.CompletedTask);
            await (bytes is [] ? Task.CompletedTask : file.WriteAtAsync(at, bytes));
            await Pick(file.FlushAsync, () => Task.CompletedTask)();
            Array.Resize(ref next, Math.Max(next.Length, at + bytes.Length));
            bytes.CopyTo(next, at);
            model[path] = next;
        }
    }

    public static TheoryData<int> Seeds => [.. Enumerable.Range(0, 6)];
}
