using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Tests;

public class FallocateTests
{
    private const int Chunk = Limits.ChunkBytes;

    [Theory]
    [InlineData(0)]
    [InlineData(1 << 24)]
    public async Task A_hole_reads_as_zeros_wherever_its_ends_fall_and_versions_keep_their_bytes(long cacheBytes)
    {
        await using var cluster = await TestCluster.StartAsync(1);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address], new() { CacheBytes = cacheBytes });
        await using var file = await client.OpenAsync("/f", FileMode.CreateNew);
        byte[] full = [.. Enumerable.Range(0, (3 * Chunk) + 10).Select(i => (byte)(1 + (i % 255)))];
        await file.WriteAtAsync(0, full);
        await using var frozen = await client.OpenAsync((await client.CreateVersionAsync("/f")).Key);

        long[] ends = [0, 5, Chunk, Chunk + 5, 3 * Chunk, full.Length, 1L << 40];
        foreach (var (start, end) in ends.SelectMany(start => ends.Where(end => end > start).Select(end => (start, end))))
        {
            // With a cache, this write is still held when the hole is punched.
            await file.WriteAtAsync(0, full);
            await client.RunAsync(new Fallocate(file.Key, FallocateMode.PunchHole, start, end - start));
            Assert.Equal(full.Select((value, i) => i >= start && i < end ? default : value).ToArray(), await ReadAsync(file));
        }

        Assert.Equal(full, await ReadAsync(frozen));
    }

    [Fact]
    public async Task Bad_arguments_get_the_errors_that_Linux_gives()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address]);
        var file = (await client.CreateAsync("/f")).Key;
        var grow = new Fallocate(file, FallocateMode.Grow, 0, 1);
        (Fallocate Operation, Errno Errno)[] cases =
        [
            (grow with { Offset = -1 }, Errno.EINVAL),
            (grow with { Length = 0 }, Errno.EINVAL),
            (grow with { Mode = (FallocateMode)2 }, Errno.EOPNOTSUPP),
            (grow with { Offset = Limits.MaxFileBytes }, Errno.EFBIG),
            (grow with { Offset = long.MaxValue, Length = long.MaxValue }, Errno.EFBIG),
            (grow with { Source = "/" }, Errno.EISDIR),
            (grow with { Source = (await client.CreateVersionAsync(file)).Key }, Errno.EROFS),
        ];
        foreach (var (operation, errno) in cases)
        {
            Assert.Equal(errno, (await client.CallAsync<FsReply>(operation)).Errno);
        }

        Assert.Equal(0, (await client.StatAsync(file)).Size);
    }

    private static async Task<byte[]> ReadAsync(BwmmsFileStream file)
    {
        byte[] bytes = new byte[4 * Chunk];
        return bytes[..await file.ReadAtAsync(0, bytes)];
    }
}
