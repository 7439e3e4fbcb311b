using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

internal sealed class ListVersionsHandler : VersionsHandler<ListVersions>
{
    protected override FsReply Run(Transaction transaction, InodeRow row, Extras extras, ListVersions operation) =>
        operation.Reply(new VersionList(row.ToAttributes(), extras.Versions));
}

internal sealed class CreateVersionHandler : VersionsHandler<CreateVersion>
{
    protected override FsReply Run(Transaction transaction, InodeRow row, Extras extras, CreateVersion operation)
    {
        if (extras.Versions.Length == Extras.MaxItems)
        {
            return new FsReply(Errno.ENOSPC);
        }

        row = row with { ChangeTimeNs = transaction.NowNs, MayBeOpen = true };
        var version = new FrozenVersion(extras.LastVersion + 1, row.Size, row.ModifyTimeNs, row.ChangeTimeNs);
        transaction.Begin();
        transaction.Write(new ShareChunks(row.Key.Ino, From: 0, version.Number));
        transaction.Write((extras with { Versions = [.. extras.Versions, version], LastVersion = version.Number }).Into(row));
        return transaction.Commit(operation.Reply(new CreatedVersion(row.ToAttributes(), version)));
    }
}

internal sealed class RestoreVersionHandler : VersionsHandler<RestoreVersion>
{
    protected override FsReply Run(Transaction transaction, InodeRow row, Extras extras, RestoreVersion operation)
    {
        if (Versions.Find(extras, operation.Version) is not { } version)
        {
            return new FsReply(Errno.ENODATA);
        }

        long now = transaction.NowNs;
        return transaction.Commit(
            operation, Allocation.Remove(row) with { Size = version.Size, ModifyTimeNs = now, ChangeTimeNs = now, MayBeOpen = true },
            new DropChunks(row.Key.Ino, Version: 0), new ShareChunks(row.Key.Ino, version.Number, To: 0));
    }
}

internal sealed class DeleteVersionHandler : VersionsHandler<DeleteVersion>
{
    protected override FsReply Run(Transaction transaction, InodeRow row, Extras extras, DeleteVersion operation)
    {
        if (Versions.Find(extras, operation.Version) is not { } version)
        {
            return new FsReply(Errno.ENODATA);
        }

        var after = (extras with { Versions = [.. extras.Versions.Except([version])] }).Into(row);
        return transaction.Commit(
            operation, after with { ChangeTimeNs = transaction.NowNs, MayBeOpen = true }, new DropChunks(row.Key.Ino, version.Number));
    }
}
