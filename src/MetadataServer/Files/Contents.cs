using System.Security.Cryptography;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Reads and writes a file's bytes as chunks in the store. Zeros at the end of a chunk are not stored, nor is a chunk of only zeros. So equal
/// contents have equal chunks, and writing zeros makes a hole.
/// </summary>
internal static class Contents
{
    private const int MostSpansAtOnce = 4096;

    public static FsReply? CheckFile(InodeRow row) => row.Kind == InodeKind.File ? null : new FsReply(row.IsDirectory ? Errno.EISDIR : Errno.EINVAL);

    /// <summary>The store writes that put these extents in the file. Where extents overlap, the later one wins.</summary>
    public static ValueTask<List<ContentWrite>> OverwriteAsync(Transaction transaction, HeldInode inode, IReadOnlyList<Extent> extents) =>
        RewriteAsync(transaction, inode, keptBytes: inode.Row.Size, extents);

    /// <summary>As <see cref="OverwriteAsync"/>, after a truncation that keeps at most that many of the file's bytes.</summary>
    public static async ValueTask<List<ContentWrite>> RewriteAsync(
        Transaction transaction, HeldInode inode, long keptBytes, IReadOnlyList<Extent> extents)
    {
        List<ContentWrite> writes = [];
        foreach (var parts in extents.SelectMany(extent => extent.ByChunk()).GroupBy(part => part.Index, part => part.Part))
        {
            writes.Add(Put(inode.Row, parts.Key, await MergeAsync(transaction, inode, keptBytes, parts.Key, [.. parts])));
        }

        // The chunk in which the cut falls is put only once.
        var cut = keptBytes < inode.Row.Size ? await CutAsync(transaction, inode, keptBytes) : [];
        writes.InsertRange(0, cut.Where(one => one is not PutChunk last || !extents.Any(extent => Touches(extent, last.Index))));
        return writes;

        static bool Touches(Extent extent, long index) => extent.ByChunk().Any(part => part.Index == index);
    }

    /// <summary>The store writes that truncate the file to <paramref name="size"/>.</summary>
    public static async ValueTask<ContentWrite[]> CutAsync(Transaction transaction, HeldInode inode, long size)
    {
        var (index, kept) = Math.DivRem(size, Limits.ChunkBytes);
        var last = kept == 0 ? default : await ReadChunkAsync(transaction, inode, index);
        var rest = new DropChunks(inode.Key.Ino, Version: 0, First: kept == 0 ? index : index + 1);
        return last.Length > kept ? [rest, Put(inode.Row, index, last[..(int)kept])] : [rest];
    }

    /// <summary>The blocks that each of these chunks stores, in order. All else is a hole.</summary>
    public static async IAsyncEnumerable<(long Start, long End)> DataAsync(
        Transaction transaction, HeldInode inode, uint version, long first, long last)
    {
        await Transaction.FlushedAsync(inode);

        // Pages grow, since a seek often needs only the first chunks.
        for (int limit = Limits.MaxChunksPerWrite; first <= last; limit = Math.Min(4 * limit, MostSpansAtOnce))
        {
            var spans = await transaction.Store.ReadSpansAsync(inode.Key.Ino, version, first, last, limit);
            foreach (var (index, length) in spans)
            {
                yield return (index * Limits.ChunkBytes, (index * Limits.ChunkBytes) + Limits.InWholeBlocks(length));
            }

            first = spans.Count < limit ? last + 1 : spans[^1].Index + 1;
        }
    }

    private static async ValueTask<ReadOnlyMemory<byte>> MergeAsync(Transaction transaction, HeldInode inode, long size, long index, Extent[] parts)
    {
        long start = index * Limits.ChunkBytes;
        long covered = parts.Aggregate(start, (end, part) => part.Offset <= end ? Math.Max(end, part.End) : end);
        if (parts is [var only] && only.Offset == start && covered >= Math.Min(size, start + Limits.ChunkBytes))
        {
            return only.Bytes;
        }

        var old = covered >= Math.Min(size, start + Limits.ChunkBytes) ? default : await ReadChunkAsync(transaction, inode, index);
        old = new Extent(start, old).Within(0, size).Bytes;
        byte[] merged = new byte[Math.Max(old.Length, parts.Max(part => part.End) - start)];
        old.CopyTo(merged);
        Array.ForEach(parts, part => part.CopyTo(start, merged));
        return merged;
    }

    private static async ValueTask<ReadOnlyMemory<byte>> ReadChunkAsync(Transaction transaction, HeldInode inode, long index)
    {
        await Transaction.FlushedAsync(inode);
        return await transaction.Store.ReadChunksAsync(inode.Key.Ino, version: 0, index, index) is [var chunk] ? chunk.Bytes : default;
    }

    private static ContentWrite Put(InodeRow row, long index, ReadOnlyMemory<byte> bytes) =>
        bytes[..Fingerprint.StoredLength(bytes.Span)] is { IsEmpty: false } stored
            ? new PutChunk(row.Key.Ino, index, SHA256.HashData(stored.Span), stored)
            : new DropChunks(row.Key.Ino, Version: 0, index, index);
}
