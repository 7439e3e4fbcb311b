using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

internal sealed class StatHandler : ReadHandler<Stat>
{
    protected override ValueTask<FsReply> ReadAsync(Transaction transaction, HeldInode inode, InodeRow row, Stat operation) =>
        new(operation.Reply(row.ToAttributes()));
}
