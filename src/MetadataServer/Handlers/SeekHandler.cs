using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

internal sealed class SeekHandler : ReadHandler<Seek>
{
    protected override async ValueTask<FsReply> ReadAsync(Transaction transaction, HeldInode inode, InodeRow row, Seek operation)
    {
        long at = operation.Offset;
        if ((Contents.CheckFile(row) ?? (at >= row.Size ? new FsReply(Errno.ENXIO) : null)) is { } refusal)
        {
            return refusal;
        }

        var data = Contents.DataAsync(transaction, inode, row.Key.Version, at / Limits.ChunkBytes, row.Size / Limits.ChunkBytes);
        await foreach (var (start, end) in data)
        {
            if (!operation.FindsHole && end > at)
            {
                return operation.Reply(new Position(Math.Max(start, at)));
            }

            if (start > at)
            {
                break;
            }

            at = Math.Max(at, end);
        }

        return operation.FindsHole ? operation.Reply(new Position(Math.Min(at, row.Size))) : new FsReply(Errno.ENXIO);
    }
}
