using Bwmms.Client;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Tests;

public class AllocationTests
{
    private const int Chunk = Limits.ChunkBytes;
    private const int Block = Limits.BlockBytes;

    [Fact]
    public async Task The_count_of_a_sparse_file_is_what_seeks_find_after_any_change()
    {
        int seed = Random.Shared.Next();
        TestContext.Current.TestOutputHelper!.WriteLine($"seed {seed}");
        var random = new Random(seed);
        await using var cluster = await TestCluster.StartAsync(1);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address], new() { CacheBytes = 0 });
        var file = (await client.CreateAsync("/f")).Key;
        await client.RunAsync(new SetAttr(file, new() { Size = 100 * Chunk }));
        for (int step = 0; step < 120; step++)
        {
            var (offset, length) = (random.Next(80 * Chunk), 1 + random.Next(random.Next(2) == 0 ? Block : 6 * Chunk));
            Operation change = random.Next(8) switch
            {
                0 => new Fallocate(file, FallocateMode.PunchHole, offset, length),
                1 => new SetAttr(file, new() { Size = (60 * Chunk) + offset }),
                2 => new SetAttr(file, new() { ModifyTimeNs = offset }),
                var kind => Write.At(file, Chunk + offset, Enumerable.Repeat((byte)(kind - 3), length).ToArray()),
            };
            var after = (await client.CallAsync<FsReply>(change)).Attributes!;
            Assert.Equal(await CountDataAsync(client, file), after.SparseBytes);
        }
    }

    [Fact]
    public async Task A_file_whose_holes_have_been_filled_has_no_count_and_no_extras()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        await using var client = await BwmmsClient.ConnectAsync([cluster.Address], new() { CacheBytes = 0 });
        var (file, ones) = ((await client.CreateAsync("/f")).Key, Enumerable.Repeat((byte)1, Chunk).ToArray());

        Assert.Equal(Chunk, (await client.RunAsync(Write.At(file, Chunk, ones))).Attributes.SparseBytes);
        Assert.True((await client.RunAsync(Write.At(file, 0, ones))).Attributes is { SparseBytes: null, HasExtras: false });
    }

    [Fact]
    public void A_count_is_not_believed_after_a_server_has_written_without_counting()
    {
        var row = new InodeRow(new InodeKey(7, 1), InodeKind.File) { Size = Chunk, ModifyTimeNs = 5 };
        row = (Extras.Of(row) with { Allocation = new(Bytes: 0, DataEnd: 0, ModifyTimeNs: 5) }).Into(row);

        Assert.Equal(0, row.ToAttributes().AllocatedBytes);
        Assert.Equal(Chunk, (row with { ModifyTimeNs = 6 }).ToAttributes().AllocatedBytes);
    }

    private static async Task<long> CountDataAsync(BwmmsClient client, InodeKey file)
    {
        long bytes = 0, end = 0;
        while (await SeekAsync(end, findsHole: false) is { } start)
        {
            end = (await SeekAsync(start, findsHole: true)).Value;
            bytes += Limits.InWholeBlocks(end - start);
        }

        return bytes;

        async Task<long?> SeekAsync(long offset, bool findsHole)
        {
            var seek = new Seek(file, offset, findsHole);
            return seek.ResultOf(await client.CallAsync<FsReply>(seek)).Value?.Offset;
        }
    }
}
