using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>
/// Makes an inode and its first name, on the host of the directory. The new inode needs no host of its own for that, since nobody can
/// know its key before the change is durable.
/// </summary>
internal abstract class MakeInodeHandler<TOperation> : Handler<TOperation>
    where TOperation : MakeInode
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, TOperation operation)
    {
        var (directory, last) = (inode, new Component(operation.Source.Path));
        if (await Directories.CheckFreeAsync(transaction, directory, last, operation is MkDir) is { } refusal)
        {
            return refusal;
        }

        if (await transaction.Creations.NewKeyAsync(directory.Row, operation is MkDir) is not { } key)
        {
            return new FsReply(Errno.ENOSPC);
        }

        var child = NewInodes.For(operation, key, directory.Row, transaction.NowNs);
        child = child.MayBeOpen ? await transaction.Creations.OfferLockAsync(child) : child;
        return Directories.CommitNewName(transaction, operation, directory, last, child);
    }
}

internal sealed class CreateHandler : MakeInodeHandler<Create>
{
    /// <summary>Linux refuses to create a file with a trailing slash before it looks for the name.</summary>
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Create operation) =>
        inode.Row.IsDirectory && new Component(operation.Source.Path) is { IsOrdinary: true, HasSlash: true }
            ? new(new FsReply(Errno.EISDIR))
            : base.RunAsync(transaction, inode, operation);
}

internal sealed class MkDirHandler : MakeInodeHandler<MkDir>;

internal sealed class SymlinkHandler : MakeInodeHandler<Symlink>;
