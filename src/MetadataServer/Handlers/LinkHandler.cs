using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>Runs on the host of the new name's directory, and brings the file there.</summary>
internal sealed class LinkHandler : Handler<Link>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Link operation)
    {
        var last = new Component(operation.Target.Path);
        await transaction.HoldAsync(operation.Source.Start, operation.Target.Start);
        var (source, directory) = (transaction[operation.Source.Start], transaction[operation.Target.Start]);
        return !source.Exists ? source.Stale
            : await Directories.CheckFreeAsync(transaction, directory, last, forDirectory: false) is { } refusal ? refusal
            : source.Row.IsDirectory ? new FsReply(Errno.EPERM)
            : source.Row.LinkCount == 0 && !operation.MayBeUnnamed ? new FsReply(Errno.ENOENT)
            : Directories.CommitNewName(transaction, operation, directory, last, Claims.Linked(source.Row) with { ChangeTimeNs = transaction.NowNs });
    }
}
