using System.Diagnostics;
using System.Text;

namespace Bwmms.Storage;

/// <summary>A <see cref="WriteBatch"/> as the arguments of <c>commit_batch</c> in <c>schema.sql</c>.</summary>
internal static class PostgresBatch
{
    public const string Sql = "SELECT commit_batch($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18)";

    public static object[] Arguments(WriteBatch batch)
    {
        var (inodes, gone) = (batch.Inodes.Values.Where(row => !row.IsGone).ToList(), batch.Inodes.Values.Where(row => row.IsGone).ToList());
        long[] numbers = new long[inodes.Count * InodeColumns.Numbers];
        for (int i = 0; i < inodes.Count; i++)
        {
            InodeColumns.Spread(inodes[i], numbers.AsSpan(i * InodeColumns.Numbers));
        }

        // One statement cannot write a row twice, so only the last write of each name is sent.
        var last = Enumerable.Reverse(batch.Entries).DistinctBy(write => (write.Directory, Encoding.Latin1.GetString(write.Name.Span))).ToList();
        var (names, removed) = (last.Select(write => write.Row).OfType<EntryRow>().ToList(), last.FindAll(write => write.Row is null));
        var receipts = batch.Receipts;
        return
        [
            (long)batch.Incarnation, batch.Number,
            Numbers(receipts, receipt => (long)receipt.Client), Numbers(receipts, receipt => receipt.Sequence),
            Numbers(receipts, receipt => receipt.Floor), Bytes(receipts, receipt => receipt.Result),
            numbers, Bytes(inodes, row => row.LinkText), Bytes(inodes, row => row.Extras),
            Numbers(gone, row => (long)row.Key.Ino), Numbers(gone, row => row.Key.Generation),
            names.SelectMany(row => (long[])[(long)row.Directory, (long)row.Child.Ino, row.Child.Generation, (long)row.Kind]).ToArray(),
            Bytes(names, row => row.Name), Numbers(removed, write => (long)write.Directory), Bytes(removed, write => write.Name),
            batch.Contents.SelectMany(Describe).ToArray(),
            Bytes(batch.Contents, write => (write as PutChunk)?.Hash), Bytes(batch.Contents, write => (write as PutChunk)?.Data ?? default),
        ];
    }

    private static long[] Describe(ContentWrite write) => write switch
    {
        PutChunk put => [0, (long)put.Ino, put.Index, put.Index, 0, 0],
        DropChunks drop => [1, (long)drop.Ino, drop.First, drop.Last, drop.Version ?? 0, drop.Version ?? uint.MaxValue],
        ShareChunks share => [2, (long)share.Ino, 0, 0, share.From, share.To],
        _ => throw new UnreachableException(),
    };

    private static long[] Numbers<T>(List<T> rows, Func<T, long> column) => [.. rows.Select(column)];

    private static byte[][] Bytes<T>(List<T> rows, Func<T, ReadOnlyMemory<byte>> column) => [.. rows.Select(row => column(row).ToArray())];
}
