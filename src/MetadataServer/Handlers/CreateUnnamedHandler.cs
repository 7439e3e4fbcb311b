using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The new file is like one that has just lost its last name: the <see cref="Sweeper"/> deletes it unless a client claims it.</summary>
internal sealed class CreateUnnamedHandler : Handler<CreateUnnamed>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, CreateUnnamed operation)
    {
        if (Directories.CheckDirectory(inode) is { } refusal)
        {
            return refusal;
        }

        if (await transaction.Creations.NewKeyAsync(inode.Row, isDirectory: false) is not { } key)
        {
            return new FsReply(Errno.ENOSPC);
        }

        var file = new InodeRow(key, InodeKind.File) { Mode = 0b110_000_000, MayBeOpen = true, ClaimStamp = transaction.NewClaimStamp() };
        return transaction.Commit(operation, file.MadeIn(inode.Row, operation.Initial, operation.MaskedBits, transaction.NowNs));
    }
}
