using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

internal sealed class ReadHandler : ReadHandler<Read>
{
    protected override async ValueTask<FsReply> ReadAsync(Transaction transaction, HeldInode inode, InodeRow row, Read operation)
    {
        if (Contents.CheckFile(row) is { } refusal)
        {
            return refusal;
        }

        await Transaction.FlushedAsync(inode);
        long offset = operation.Offset;
        byte[] bytes = new byte[Math.Clamp(row.Size - offset, 0, operation.Length)];
        var (first, last) = (offset / Limits.ChunkBytes, (offset + bytes.Length - 1) / Limits.ChunkBytes);
        foreach (var chunk in bytes.Length == 0 ? [] : await transaction.Store.ReadChunksAsync(row.Key.Ino, row.Key.Version, first, last))
        {
            new Extent(chunk.Index * Limits.ChunkBytes, chunk.Bytes).CopyTo(offset, bytes);
        }

        return operation.Reply(new FileBytes(row.ToAttributes(), bytes));
    }
}
