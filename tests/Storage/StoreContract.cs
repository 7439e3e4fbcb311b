using System.Text;
using Bwmms.Storage;

namespace Bwmms.Tests;

/// <summary>What every store must do.</summary>
public abstract class StoreContract
{
    private static readonly TimeSpan Lease = TimeSpan.FromSeconds(5);

    private protected abstract IStore Store { get; }

    [Fact]
    public async Task A_committed_row_reads_back_whole()
    {
        var row = new InodeRow(new InodeKey(9, uint.MaxValue), InodeKind.Symlink)
        {
            Mode = 0xFFF,
            Uid = uint.MaxValue,
            Gid = 2,
            LinkCount = 3,
            Size = long.MaxValue,
            AccessTimeNs = -4,
            ModifyTimeNs = 5,
            ChangeTimeNs = 6,
            Parent = new InodeKey(7, 8),
            LinkText = new byte[] { 0xFF, 1 },
            Device = ulong.MaxValue,
            Writer = 10,
            MayBeOpen = true,
            ClaimStamp = 11,
            Extras = new byte[] { 0, 2 },
        };
        await Store.CommitAsync(new WriteBatch(await JoinAsync(), 1) { Inodes = { [9] = row } });

        var read = await Store.ReadInodeAsync(9);
        Assert.Equal(row.LinkText.ToArray(), read.LinkText.ToArray());
        Assert.Equal(row.Extras.ToArray(), read.Extras.ToArray());
        Assert.Equal(row, read with { LinkText = row.LinkText, Extras = row.Extras });
        Assert.Equal([new ClaimedInode(row.Key, 11)], await Store.ReadClaimedAsync(afterIno: 0, limit: 9));
        Assert.Null(await Store.ReadInodeAsync(ulong.MaxValue));
    }

    [Fact]
    public async Task Names_are_listed_in_byte_order_from_a_cursor()
    {
        var batch = new WriteBatch(await JoinAsync(), 1);
        batch.Entries.AddRange([Name("b"), Name("é"), Name("B"), Name("ab"), Name("a"), Name("gone"), Name("gone") with { Row = null }]);
        await Store.CommitAsync(batch);

        Assert.Equal(["B", "a"], await ListAsync("", 2));
        Assert.Equal(["ab", "b", "é"], await ListAsync("a", 9));
        Assert.Null(await Store.ReadEntryAsync(1, "gone"u8.ToArray()));

        async Task<IEnumerable<string>> ListAsync(string after, int limit) =>
            (await Store.ReadEntriesAsync(1, Encoding.UTF8.GetBytes(after), limit)).Select(row => Encoding.UTF8.GetString(row.Name.Span));
    }

    [Theory]
    [InlineData("fenced")]
    [InlineData("expelled")]
    [InlineData("left")]
    public async Task An_incarnation_that_has_ended_can_neither_write_nor_renew(string how)
    {
        uint id = await JoinAsync();
        Assert.True(await (how == "fenced" ? Store.FenceAsync(0, id)
            : how == "left" ? Store.LeaveAsync(id)
            : Store.ExpelAsync(0, id, renewalCount: 0)));

        Assert.Equal(CommitResult.Fenced, await Store.CommitAsync(new WriteBatch(id, 1) { Entries = { Name("x") } }));
        Assert.False(await Store.RenewAsync(id));
        Assert.Null(await Store.ReadEntryAsync(1, "x"u8.ToArray()));
        Assert.Equal(how != "fenced", (await Store.ReadRosterAsync()).IsGone(id));
    }

    [Fact]
    public async Task A_renewal_defeats_an_expulsion_that_did_not_see_it()
    {
        uint id = await JoinAsync();
        await Store.RenewAsync(id);
        Assert.False(await Store.ExpelAsync(0, id, renewalCount: 0));
    }

    [Fact]
    public async Task Only_one_balancer_takes_a_term_and_the_old_one_can_do_nothing()
    {
        uint id = await JoinAsync();
        var seen = (await Store.ReadRosterAsync()).Balancer;
        Assert.True(await Store.TakeTermAsync(seen, "a:1", Lease));
        Assert.False(await Store.TakeTermAsync(seen, "b:1", Lease));

        Assert.False(await Store.RenewTermAsync(0) || await Store.FenceAsync(0, id) || await Store.ExpelAsync(0, id, 0)
            || await Store.ResignAsync(0));
        Assert.Equal(new BalancerRow(1, "a:1", Lease, 0), (await Store.ReadRosterAsync()).Balancer);
    }

    [Fact]
    public async Task A_batch_that_is_sent_again_is_not_applied_again()
    {
        uint id = await JoinAsync();
        var first = new WriteBatch(id, 1) { Entries = { Name("x") }, Receipts = { new Receipt(5, 1, 1, [1]) } };
        await Store.CommitAsync(first);
        await Store.CommitAsync(new WriteBatch(id, 2) { Entries = { Name("x") with { Row = null } } });

        Assert.Equal(CommitResult.Committed, await Store.CommitAsync(first));
        Assert.Null(await Store.ReadEntryAsync(1, "x"u8.ToArray()));
    }

    [Fact]
    public async Task A_second_receipt_for_one_change_refuses_its_whole_batch()
    {
        await Store.CommitAsync(new WriteBatch(await JoinAsync(), 1) { Receipts = { new Receipt(5, 1, 1, [1]) } });
        var second = new WriteBatch(await JoinAsync(), 1)
        {
            Entries = { Name("x") },
            Receipts = { new Receipt(6, 1, 1, [2]), new Receipt(5, 1, 1, [3]) },
        };

        Assert.Equal(CommitResult.Duplicate, await Store.CommitAsync(second));
        Assert.Equal([1], await Store.ReadReceiptAsync(5, 1));
        Assert.Null(await Store.ReadReceiptAsync(6, 1));
        Assert.Null(await Store.ReadEntryAsync(1, "x"u8.ToArray()));
    }

    [Fact]
    public async Task Receipts_below_the_floor_are_trimmed_and_their_numbers_stay_refused()
    {
        uint id = await JoinAsync();
        await Store.CommitAsync(new WriteBatch(id, 1) { Receipts = { new Receipt(5, 1, 1, [1]), new Receipt(5, 3, 3, [3]) } });

        Assert.Empty(await Store.ReadReceiptAsync(5, 1));
        Assert.Equal(CommitResult.Duplicate, await Store.CommitAsync(new WriteBatch(id, 2) { Receipts = { new Receipt(5, 2, 1, [2]) } }));
        Assert.Equal(0, await Store.ForgetClientsAsync(TimeSpan.FromHours(1), 10));
        Assert.Equal(1, await Store.ForgetClientsAsync(TimeSpan.Zero, 10));
        Assert.Null(await Store.ReadReceiptAsync(5, 3));
    }

    [Fact]
    public async Task A_freed_number_comes_back_once_with_the_next_generation()
    {
        var keys = await Store.ReserveKeysAsync(2, [(0, 99)], alignment: 1);
        await Store.CommitAsync(new WriteBatch(await JoinAsync(), 1) { Inodes = { [keys[0].Ino] = new InodeRow(keys[0], InodeKind.File) } });

        Assert.Equal([keys[0] with { Generation = 2 }, new InodeKey(keys[1].Ino + 1, 1)], await Store.ReserveKeysAsync(2, [(0, 99)], alignment: 1));
        Assert.Equal([new InodeKey(keys[1].Ino + 2, 1)], await Store.ReserveKeysAsync(1, [(0, 99)], alignment: 1));
    }

    [Fact]
    public async Task A_freed_number_in_two_spans_that_overlap_comes_back_once()
    {
        var key = (await Store.ReserveKeysAsync(1, [], alignment: 1))[0];
        await Store.CommitAsync(new WriteBatch(await JoinAsync(), 1) { Inodes = { [key.Ino] = new InodeRow(key, InodeKind.File) } });

        Assert.Equal([key with { Generation = 2 }, new InodeKey(key.Ino + 1, 1)], await Store.ReserveKeysAsync(2, [(0, 8), (0, 16)], alignment: 1));
    }

    [Fact]
    public async Task New_numbers_come_in_whole_ranges_and_freed_ones_only_from_where_they_are_asked_for()
    {
        var keys = await Store.ReserveKeysAsync(5, [], alignment: 4);
        var freed = new WriteBatch(await JoinAsync(), 1)
        {
            Inodes = { [5] = new InodeRow(keys[1], InodeKind.File), [9] = new InodeRow(keys[5], InodeKind.File) },
        };
        await Store.CommitAsync(freed);

        Assert.Equal([4, 5, 6, 7, 8, 9, 10, 11], keys.Select(key => (int)key.Ino));
        Assert.Equal([9, 12, 13, 14, 15], (await Store.ReserveKeysAsync(2, [(8, 12)], alignment: 4)).Select(key => (int)key.Ino));
    }

    [Fact]
    public async Task A_version_keeps_the_chunks_that_it_shared_whatever_becomes_of_the_live_ones()
    {
        uint id = await JoinAsync();
        await Store.CommitAsync(new WriteBatch(id, 1) { Contents = { Put(0, 1), Put(1, 2), Put(5, 3), new ShareChunks(9, 0, 1), Put(1, 4) } });
        await Store.CommitAsync(new WriteBatch(id, 2) { Contents = { new DropChunks(9, 0, First: 2), Put(0, 5) } });
        await Store.CollectGarbageAsync(100);

        Assert.Equal([(0, 5), (1, 4)], Firsts(await Store.ReadChunksAsync(9, 0, 0, 9)));
        Assert.Equal([(0, 1), (1, 2), (5, 3)], Firsts(await Store.ReadChunksAsync(9, 1, 0, 9)));
        Assert.Equal([(1, 2)], Firsts(await Store.ReadHashesAsync(9, 1, first: 1, limit: 1)));
        Assert.Equal([new(1, 2), new(5, 2)], await Store.ReadSpansAsync(9, 1, first: 1, last: long.MaxValue, limit: 9));
        Assert.Equal([new(1, 2)], await Store.ReadSpansAsync(9, 1, first: 1, last: 4, limit: 9));
        Assert.Equal([new(0, 2)], await Store.ReadSpansAsync(9, 0, first: 0, last: 9, limit: 1));

        await Store.CommitAsync(new WriteBatch(id, 3) { Contents = { new DropChunks(9, Version: null) } });
        using var snapshot = Store.OpenSnapshot();
        Assert.Empty(snapshot.Chunks());

        static PutChunk Put(long index, byte value) => new(9, index, [value], new[] { value, value });

        static IEnumerable<(int, int)> Firsts(IReadOnlyList<Chunk> chunks) => chunks.Select(chunk => ((int)chunk.Index, (int)chunk.Bytes.Span[0]));
    }

    [Fact]
    public async Task A_pin_is_in_the_roster_until_it_is_removed_or_its_inode_goes()
    {
        PinRow[] pins = [new(new InodeKey(7, 1), "a:1", "/x"), new(new InodeKey(8, 1), "b:1", "/y"), new(new InodeKey(9, 1), "b:1", "/'z")];
        foreach (var pin in pins)
        {
            await Store.PinAsync(pin);
        }

        Assert.True(await Store.PinAsync(pins[0] with { Address = "" }));
        await Store.CommitAsync(new WriteBatch(await JoinAsync(), 1) { Inodes = { [8] = new InodeRow(pins[1].Key, InodeKind.Directory) } });

        Assert.Equal([pins[2]], (await Store.ReadRosterAsync()).Pins);
    }

    private static EntryWrite Name(string name) =>
        new(1, Encoding.UTF8.GetBytes(name), new EntryRow(1, Encoding.UTF8.GetBytes(name), new InodeKey(2, 1), InodeKind.File));

    private ValueTask<uint> JoinAsync() => Store.JoinAsync("host:1", Lease);
}
