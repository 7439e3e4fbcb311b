using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>The keys are those that the directory's next files would have got, so a tree that a client makes has neighbouring numbers.</summary>
internal sealed class LeaseKeysHandler : Handler<LeaseKeys>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, LeaseKeys operation)
    {
        List<InodeKey> keys = [];
        while (keys.Count < operation.Count && await transaction.Creations.NewKeyAsync(inode.Row, isDirectory: false) is { } key)
        {
            keys.Add(key);
        }

        return keys is [] ? new FsReply(Errno.ENOSPC) : operation.Reply(keys);
    }
}
