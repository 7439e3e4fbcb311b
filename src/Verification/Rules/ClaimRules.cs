using Bwmms.Protocol;

namespace Bwmms.Verification;

// OpenFileWorkload sends these through a client's open files, and ClaimAudit checks when claims may end.
internal sealed class OpenRule() : Rule<Open>(OpCode.Open);

internal sealed class RenewClaimsRule() : Rule<RenewClaims>(OpCode.RenewClaims);

internal sealed class NoteCloseRule() : Rule<NoteClose>(OpCode.NoteClose);

internal sealed class SetLkRule() : Rule<SetLk>(OpCode.SetAdvisoryLock)
{
    protected override Expected Run(ReferenceInode inode, SetLk operation) =>
        operation.Lock.Client == 0 ? Errno.EINVAL
        : inode.Locks.InTheWayOf(operation.Lock).Any() ? Errno.EAGAIN
        : inode with { Locks = inode.Locks.Set(operation.Lock) };
}

internal sealed class GetLkRule() : Rule<GetLk>(OpCode.TestAdvisoryLock)
{
    protected override bool Fits(ReferenceInode inode, GetLk operation, FsReply reply) => operation.ResultOf(reply).Value!.Conflict is { } conflict
        ? inode.Locks.InTheWayOf(operation.Lock).Contains(conflict)
        : !inode.Locks.InTheWayOf(operation.Lock).Any();
}
