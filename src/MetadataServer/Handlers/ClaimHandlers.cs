using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>Marks the file as one that may be open. Nobody needs a claim on it until its last name goes.</summary>
internal sealed class OpenHandler : Handler<Open>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Open operation) =>
        new(Claims.Renew(transaction, operation, inode.Row, Extras.Of(inode.Row), client: 0));
}

internal sealed class GetLkHandler : Handler<GetLk>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, GetLk operation)
    {
        var conflict = AdvisoryLocks.FindConflict(Extras.Of(inode.Row).Locks, operation.Lock);
        return new(NoteClose.Mark(operation.Reply(new LockTest(conflict)), transaction.Closing.Hold(inode.Key, conflict)));
    }
}

internal sealed class SetLkHandler : Handler<SetLk>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, SetLk operation)
    {
        var (extras, wanted) = (Extras.Of(inode.Row), operation.Lock);
        transaction.Closing.Remove(inode.Key, wanted);
        return new(
            wanted.Client == 0 ? new FsReply(Errno.EINVAL)
            : AdvisoryLocks.FindConflict(extras.Locks, wanted) is { } conflict
                ? NoteClose.Mark(new FsReply(Errno.EAGAIN), transaction.Closing.Hold(inode.Key, conflict))
            : Claims.Renew(transaction, operation, inode.Row, extras with { Locks = AdvisoryLocks.Set(extras.Locks, wanted) }, wanted.Client));
    }
}

internal sealed class NoteCloseHandler : Handler<NoteClose>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, NoteClose operation)
    {
        transaction.Closing.Add(inode.Key, operation.Owner);
        return new(operation.Reply(Success.Instance));
    }
}

/// <summary>A client renews every open file that may have lost its name. Most have not, and for those nothing is written.</summary>
internal sealed class RenewClaimsHandler : Handler<RenewClaims>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, RenewClaims operation)
    {
        var extras = Extras.Of(inode.Row);
        return new(Claims.HasClaim(inode.Row, extras, operation.Client)
            ? Claims.Renew(transaction, operation, inode.Row, extras, operation.Client)
            : operation.Reply(Success.Instance));
    }
}

internal sealed class SweepHandler : Handler<Sweep>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Sweep operation)
    {
        // Only a sweep that deletes the file concerns the caches. Revoking unlocks the inode for a while, so it is checked again below.
        long stamp = operation.ClaimStamp;
        if (inode.Row.ClaimStamp == stamp && Claims.Swept(transaction, inode.Row).IsGone)
        {
            await transaction.RevokeConflictingAsync(inode, LockMode.X);
        }

        return !inode.Exists ? inode.Stale
            : inode.Row.ClaimStamp != stamp || stamp == 0 ? new FsReply(Errno.EAGAIN)
            : Claims.Commit(transaction, operation, Claims.Swept(transaction, inode.Row));
    }
}
