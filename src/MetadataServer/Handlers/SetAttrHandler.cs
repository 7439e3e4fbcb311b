using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

internal sealed class SetAttrHandler : Handler<SetAttr>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, SetAttr operation)
    {
        var (row, changes) = (inode.Row, operation.Attributes);
        if (changes.Size is not null && Contents.CheckFile(row) is { } refusal)
        {
            return refusal;
        }

        if (changes.Mode is not null && row.Kind == InodeKind.Symlink)
        {
            return new FsReply(Errno.EOPNOTSUPP);
        }

        var cut = changes.Size < row.Size ? await Contents.CutAsync(transaction, inode, changes.Size.Value) : [];
        bool makesHole = changes.Size is { } size && Allocation.LeavesHole(row.Size, size);
        var after = await Allocation.UpdateAsync(transaction, inode, row.AfterSetAttr(changes, transaction.NowNs), cut, makesHole);
        return transaction.Commit(operation, after, cut);
    }
}
