using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Frozen versions of a file. They share its chunks, live in its row, and go with it. Numbers are not reused.</summary>
internal static class Versions
{
    public static FsReply Run(Transaction transaction, InodeRow row, FsRequest request)
    {
        var (extras, ino, now) = (Extras.Of(row), row.Key.Ino, transaction.NowNs);
        var version = Array.Find(extras.Versions, version => version.Number == request.File.Version);
        var changed = row with { ChangeTimeNs = now, MayBeOpen = true };
        return Contents.CheckFile(row) ?? request.Operation switch
        {
            OpCode.ListVersions => InodeOperations.Stat(row) with { File = new FileResults { Versions = extras.Versions } },
            OpCode.CreateVersion => extras.Versions.Length == Extras.MaxItems ? new FsReply(Errno.ENOSPC) : Create(transaction, changed, extras),
            _ when version.Number == 0 => new FsReply(Errno.ENODATA),
            OpCode.RestoreVersion => transaction.Commit(
                changed with { Size = version.Size, ModifyTimeNs = now }, new DropChunks(ino, Version: 0),
                new ShareChunks(ino, version.Number, To: 0)),
            _ => transaction.Commit((extras with { Versions = [.. extras.Versions.Except([version])] }).Into(changed), new DropChunks(ino, version.Number)),
        };
    }

    public static ValueTask<FsReply> ServeFrozenAsync(Transaction transaction, HeldInode inode, FsRequest request)
    {
        var version = Array.Find(Extras.Of(inode.Row).Versions, version => version.Number == request.File.Version);
        var row = inode.Row with
        {
            Key = inode.Key with { Version = request.File.Version },
            Size = version.Size,
            ModifyTimeNs = version.ModifyTimeNs,
            ChangeTimeNs = version.FrozenAtNs,
        };
        return version.Number == 0 ? new(new FsReply(Errno.ESTALE) { StaleKey = row.Key })
            : request.Operation is OpCode.Read or OpCode.Fingerprint ? Contents.ReadAsync(transaction, inode, row, request)
            : new(request.Operation == OpCode.Stat ? InodeOperations.Stat(row) : new FsReply(request.IsChange ? Errno.EROFS : Errno.EINVAL));
    }

    private static FsReply Create(Transaction transaction, InodeRow row, Extras extras)
    {
        var version = new FrozenVersion(extras.LastVersion + 1, row.Size, row.ModifyTimeNs, row.ChangeTimeNs);
        transaction.Begin();
        transaction.Write(new ShareChunks(row.Key.Ino, From: 0, version.Number));
        transaction.Write((extras with { Versions = [.. extras.Versions, version], LastVersion = version.Number }).Into(row));
        return transaction.Commit(InodeOperations.Stat(row) with { File = new FileResults { Versions = [version] } });
    }
}
