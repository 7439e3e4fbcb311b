using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Makes an inode and its first name, on the host of the directory. The new inode needs no host of its own for that, since nobody can
/// know its key before the change is durable.
/// </summary>
internal abstract class MakeInodeHandler<TOperation> : Handler<TOperation>
    where TOperation : MakeInode
{
    protected virtual bool MakesDirectory => false;

    /// <summary>The new inode with its default mode, before the caller's attributes are applied.</summary>
    protected abstract InodeRow NewRow(InodeKey key, InodeKey directory, TOperation operation);

    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, TOperation operation)
    {
        var (directory, last) = (inode, new Component(operation.Source.Path));
        if (await Directories.CheckFreeAsync(transaction, directory, last, MakesDirectory) is { } refusal)
        {
            return refusal;
        }

        if (await transaction.NewKeyAsync(directory.Row, MakesDirectory) is not { } key)
        {
            return new FsReply(Errno.ENOSPC);
        }

        var child = NewRow(key, directory.Key, operation).MadeIn(directory.Row, operation.Initial, operation.MaskedBits, transaction.NowNs);
        child = child.MayBeOpen ? await transaction.OfferLockAsync(child) : child;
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

    protected override InodeRow NewRow(InodeKey key, InodeKey directory, Create operation) => new(key, operation.SpecialKind ?? InodeKind.File)
    {
        Mode = 0b110_100_100,
        LinkCount = 1,
        Device = operation.Device,
        MayBeOpen = operation is { SpecialKind: null, Opens: true },
    };
}

internal sealed class MkDirHandler : MakeInodeHandler<MkDir>
{
    protected override bool MakesDirectory => true;

    protected override InodeRow NewRow(InodeKey key, InodeKey directory, MkDir operation) =>
        new(key, InodeKind.Directory) { Mode = 0b111_101_101, LinkCount = 2, Parent = directory };
}

internal sealed class SymlinkHandler : MakeInodeHandler<Symlink>
{
    protected override InodeRow NewRow(InodeKey key, InodeKey directory, Symlink operation) =>
        new(key, InodeKind.Symlink) { Mode = 0b111_111_111, LinkCount = 1, LinkText = operation.Text, Size = operation.Text.Length };
}
