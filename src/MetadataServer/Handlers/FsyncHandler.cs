using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>
/// There is nothing left to do: conflicting locks were revoked before this runs, so every client has written back. A write verifier comes
/// from an edge, and only that edge can say whether the writes that it stands for are durable.
/// </summary>
internal sealed class FsyncHandler : Handler<Fsync>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Fsync operation) =>
        new(operation.WriteVerifier == 0 ? operation.Reply(Success.Instance) : new FsReply(Errno.EIO));
}
