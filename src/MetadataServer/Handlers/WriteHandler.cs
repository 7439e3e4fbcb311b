using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

internal sealed class WriteHandler : Handler<Write>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Write operation)
    {
        var row = inode.Row;
        long from = operation.Appends ? row.Size : 0;
        var extents = operation.Extents.Where(extent => !extent.Bytes.IsEmpty)
            .Select(extent => extent with { Offset = from + extent.Offset }).ToList();
        long size = extents.Select(extent => extent.End).Append(row.Size).Max();

        // A holder ends its grant on any kind of inode with an empty write-back.
        var refusal = (operation is { IsUnderGrant: true, Extents.Count: 0, Then: null } ? null : Contents.CheckFile(row))
            ?? (operation.IsUnderGrant && operation.Grant != row.Writer ? new FsReply(Errno.ENOLCK)
                : size > Limits.MaxFileBytes ? new FsReply(Errno.EFBIG)
                : null);
        if (refusal is not null)
        {
            return refusal;
        }

        var chunks = await Contents.OverwriteAsync(transaction, inode, extents);
        long now = operation.NextChangeTimeNs(row.ChangeTimeNs, transaction.NowNs);
        bool endsGrant = operation is { IsUnderGrant: true, IsLast: true };
        var after = row with { Writer = endsGrant ? 0 : row.Writer, MayBeOpen = row.Kind == InodeKind.File };
        after = extents.Count == 0 ? after : after with { Size = size, ModifyTimeNs = operation.ModifyTimeNs ?? now, ChangeTimeNs = now };
        after = operation.Then is { } changes ? after.AfterSetAttr(changes, Math.Max(transaction.NowNs, now + 1)) : after;
        after = await Allocation.UpdateAsync(transaction, inode, after, chunks, Allocation.LeavesHole(row.Size, extents));

        transaction.Begin();
        chunks.ForEach(transaction.Write);
        transaction.Write(after);
        var written = new Written(after.ToAttributes());
        var reply = transaction.Commit(operation.Reply(written));

        // A close-to-open edge writes back under no grant, so it has to be told whether others have written meanwhile.
        return operation is { IsUnderGrant: false, ChangeTimeNs: > 0 }
            ? operation.Reply(written with { ChangeTimeBeforeNs = row.ChangeTimeNs }).WithTouched(reply.Touched)
            : reply;
    }
}
