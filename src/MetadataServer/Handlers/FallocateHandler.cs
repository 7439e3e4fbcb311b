using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>What no chunk covers reads as zeros, so growing a file only sets its size. As on ext4, every mode sets its times.</summary>
internal sealed class FallocateHandler : Handler<Fallocate>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Fallocate operation)
    {
        var row = inode.Row;
        if (Contents.CheckFile(row) is { } refusal)
        {
            return refusal;
        }

        long end = operation.Offset + operation.Length;
        var hole = operation.Mode == FallocateMode.PunchHole && operation.Offset < row.Size
            ? await PunchAsync(transaction, inode, operation.Offset, Math.Min(end, row.Size))
            : [];
        var size = new AttributeChanges { Size = operation.Mode == FallocateMode.Grow ? Math.Max(row.Size, end) : row.Size };

        // As on ext4, what it adds to a file with no holes counts as allocated. So the writes that fill it pay for no counting.
        bool makesHole = hole is not [] || (operation.Mode == FallocateMode.Grow && Allocation.LeavesHole(row.Size, operation.Offset));
        var after = await Allocation.UpdateAsync(transaction, inode, row.AfterSetAttr(size, transaction.NowNs), hole, makesHole);
        return transaction.Commit(operation, after, hole);
    }

    /// <summary>Drops the chunks that lie wholly in the hole, however many they are, and writes zeros into at most one at each end.</summary>
    private static async ValueTask<ContentWrite[]> PunchAsync(Transaction transaction, HeldInode inode, long start, long end)
    {
        long headEnd = Math.Min(end, (start + Limits.ChunkBytes - 1) / Limits.ChunkBytes * Limits.ChunkBytes);
        long tailStart = Math.Max(headEnd, end / Limits.ChunkBytes * Limits.ChunkBytes);
        var writes = await Contents.OverwriteAsync(
            transaction, inode, [new Extent(start, new byte[headEnd - start]), new Extent(tailStart, new byte[end - tailStart])]);
        if (headEnd < tailStart)
        {
            writes.Add(new DropChunks(inode.Key.Ino, Version: 0, First: headEnd / Limits.ChunkBytes, Last: (tailStart / Limits.ChunkBytes) - 1));
        }

        return [.. writes];
    }
}
