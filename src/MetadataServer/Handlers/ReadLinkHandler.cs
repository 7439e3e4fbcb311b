using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

internal sealed class ReadLinkHandler : Handler<ReadLink>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, ReadLink operation) =>
        new(inode.Row.Kind == InodeKind.Symlink ? operation.Reply(new LinkText(inode.Row.LinkText)) : new FsReply(Errno.EINVAL));
}
