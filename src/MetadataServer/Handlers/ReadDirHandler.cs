using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

internal sealed class ReadDirHandler : Handler<ReadDir>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, ReadDir operation)
    {
        if (!inode.Row.IsDirectory)
        {
            return new FsReply(Errno.ENOTDIR);
        }

        // One entry more than is wanted shows whether another page follows.
        int limit = operation.PageEntries;
        var entries = await Directories.ListAsync(transaction, inode, operation.After, limit + 1);
        bool hasMore = entries.Length > limit;
        return operation.Reply(new DirectoryPage(inode.Row.ToAttributes(), hasMore ? entries[..limit] : entries, hasMore));
    }
}
