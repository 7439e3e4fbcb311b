using System.Security.Cryptography;
using Bwmms.Client;
using Bwmms.Storage;

namespace Bwmms.Tests;

public class ContentTests
{
    private const int ChunkBytes = Limits.ChunkBytes;

    [Theory]
    [InlineData(0, 1)]
    [InlineData(1 << 20, 2)]
    [InlineData(64 << 20, 3)]
    public async Task Two_clients_random_writes_appends_and_cuts_give_what_an_array_does(int cacheBytes, int seed)
    {
        await using var cluster = await TestCluster.StartAsync();
        await using BwmmsClient a = await Connect(cluster, cacheBytes), b = await Connect(cluster, cacheBytes);
        await using BwmmsFileStream first = await a.OpenAsync("/f", FileMode.CreateNew), second = await b.OpenAsync("/f");
        var (random, model) = (new Random(seed), Array.Empty<byte>());
        for (int step = 0; step < 400; step++)
        {
            var (file, offset, bytes) = (step / 20 % 3 == 0 ? second : first, Place(), new byte[random.Next(4) == 0 ? Place() : random.Next(50)]);
            random.NextBytes(bytes.AsSpan(0, random.Next(3) == 0 ? bytes.Length / 2 : bytes.Length));
            switch (random.Next(12))
            {
                case 0:
                    await file.SetLengthAsync(offset);
                    Array.Resize(ref model, offset);
                    break;
                case 1:
                    model = [.. model, .. bytes];
                    Assert.Equal(model.Length, await file.AppendAsync(bytes));
                    break;
                case 2:
                    await file.FlushAsync();
                    break;
                case < 8:
                    await file.WriteAtAsync(offset, bytes);
                    Array.Resize(ref model, bytes.Length == 0 ? model.Length : Math.Max(model.Length, offset + bytes.Length));
                    bytes.CopyTo(model.AsSpan(Math.Min(offset, model.Length)));
                    break;
                default:
                    byte[] read = new byte[model.Length + 1];
                    int count = await file.ReadAtAsync(offset = Math.Min(offset, model.Length), read);
                    Assert.True(read.AsSpan(0, count).SequenceEqual(model.AsSpan(offset)), $"seed {seed}, step {step}");
                    break;
            }
        }

        int Place() => Math.Max((random.Next(10) * ChunkBytes) + random.Next(-40, 40), 0);
    }

    [Fact]
    public async Task A_hole_takes_no_room_and_a_file_has_a_largest_size()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 1);
        await using var file = await cluster.Client.OpenAsync("/f", FileMode.Create);
        await file.WriteAtAsync(1L << 40, "end"u8.ToArray());
        await file.WriteAtAsync(0, new byte[3 * ChunkBytes]);
        byte[] read = [1, 1, 1, 1, 1, 1];

        Assert.Equal(5, await file.ReadAtAsync((1L << 40) - 2, read));
        Assert.Equal("\0\0end\u0001"u8.ToArray(), read);
        Assert.Single(Chunks(cluster));
        Assert.Equal(Errno.EFBIG, await Refusal.OfAsync(file.WriteAtAsync(long.MaxValue - 1, read)));
        Assert.Equal(Errno.EINVAL, await Refusal.OfAsync(file.WriteAtAsync(-1, read)));
        Assert.Equal(Errno.EISDIR, await Refusal.OfAsync(cluster.Client.OpenAsync("/")));
    }

    [Fact]
    public async Task A_version_is_frozen_has_its_own_key_and_shares_unchanged_chunks()
    {
        await using var cluster = await TestCluster.StartAsync();
        await using var client = await Connect(cluster, 64 << 20);
        await using var file = await client.OpenAsync("/f", FileMode.Create);
        byte[] original = RandomNumberGenerator.GetBytes(4 * ChunkBytes), read = new byte[original.Length];
        await file.WriteAsync(original);
        var version = await client.CreateVersionAsync("/f");
        await file.WriteAtAsync(ChunkBytes, "changed"u8.ToArray());
        await file.FlushAsync();

        Assert.Equal(file.Key with { Version = 1 }, version.Key);
        Assert.Equal((8, 5), (Chunks(cluster).Count, Chunks(cluster).DistinctBy(chunk => chunk.Blob).Count()));
        await using var frozen = await client.OpenAsync(version.Key);
        await frozen.ReadExactlyAsync(read);
        Assert.Equal(original, read);
        Assert.Equal(Errno.EROFS, await Refusal.OfAsync(frozen.SetLengthAsync(0)));
        Assert.Equal(Errno.EROFS, await Refusal.OfAsync(frozen.WriteAtAsync(0, read)));

        await client.RestoreVersionAsync("/f", 1);
        await client.DeleteVersionAsync("/f", 1);
        await file.ReadAtAsync(0, read);
        Assert.Equal(original, read);
        Assert.Equal(Errno.ESTALE, await Refusal.OfAsync(client.StatAsync(version.Key)));
        Assert.Equal(2u, (await client.CreateVersionAsync("/f")).Key.Version);
    }

    [Fact]
    public async Task Put_get_cat_and_the_version_commands()
    {
        await using var cluster = await TestCluster.StartAsync();
        using var scratch = new Scratch();
        byte[] large = RandomNumberGenerator.GetBytes(3_000_001);
        (await cluster.ToolAsync("fs", "put", scratch.Write("f", large), "/")).Succeeded();
        Assert.Equal(["1"], (await cluster.ToolAsync("fs", "version", "create", "/f")).Lines);
        (await cluster.ToolAsync("fs", "put", scratch.Write("small", "text"), "/f")).Succeeded();
        (await cluster.ToolAsync("fs", "get", "/f", scratch["old"], "--version", "1")).Succeeded();

        Assert.Equal(large, File.ReadAllBytes(scratch["old"]));
        Assert.Equal("texttext", (await cluster.ToolAsync("fs", "cat", "/f", "/f")).Succeeded().Out);
        Assert.Equal(large.Length, (await cluster.ToolAsync("fs", "version", "list", "/f", "--json")).Json[0].Number("size"));
        (await cluster.ToolAsync("fs", "version", "restore", "/f", "1")).Succeeded();
        (await cluster.ToolAsync("fs", "version", "delete", "/f", "1")).Succeeded();
        (await cluster.ToolAsync("fs", "chmod", "640", "/f")).Succeeded();
        (await cluster.ToolAsync("fs", "chown", "7:8", "/f")).Succeeded();
        Assert.Matches("^-rw-r----- +1 +7 +8 +3000001 ", (await cluster.ToolAsync("fs", "ls", "-l", "/f")).Lines[0]);

        (await cluster.ToolAsync("fs", "get", "/f", scratch["small"], "--version", "1")).FailedWith(1, "/f has no version 1");
        (await cluster.ToolAsync("fs", "version", "restore", "/f", "9")).FailedWith(1, "/f has no version 9");
        (await cluster.ToolAsync("fs", "get", "/absent", scratch["small"])).FailedWith(1, "ENOENT");
        (await cluster.ToolAsync("fs", "put", scratch["absent"], "/f")).FailedWith(2, "no such file");
        Assert.Equal("text", File.ReadAllText(scratch["small"]));
    }

    [Fact]
    public async Task A_replay_shows_what_client_caches_save()
    {
        string trace = Traces.Csv(
            string.Join("; ", Enumerable.Repeat("stat /a/b/f ok; stat /a/absent ENOENT", 200)) + "; unlink /a/b/f ok; stat /a/b/f ENOENT");
        var run = (await Traces.ReplayAsync(trace, "--client-cache")).Run;

        Assert.Equal((0, 402), (run.Number("mismatches"), run.Number("clientCache.requests")));
        Assert.InRange(run.Number("clientCache.saved"), 0.8, 1);
    }

    private static Task<BwmmsClient> Connect(TestCluster cluster, int cacheBytes) =>
        BwmmsClient.ConnectAsync([cluster.Address], new ClientOptions { CacheBytes = cacheBytes });

    private static List<ChunkRow> Chunks(TestCluster cluster)
    {
        using var snapshot = cluster.Store.OpenSnapshot();
        return [.. snapshot.Chunks()];
    }
}
