using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

internal sealed class StatFsHandler : Handler<StatFs>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, StatFs operation)
    {
        var space = await transaction.Store.ReadSpaceAsync();
        return operation.Reply(new StoreSpace(space.UsedBytes, space.FreeBytes));
    }
}
