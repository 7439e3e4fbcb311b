using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>The reference result of an operation: an errno, the inode that the reply describes, and for a change the tree after it.</summary>
internal readonly record struct Expected(Errno Errno, ReferenceInode? Inode = null, ReferenceTree? After = null)
{
    public static implicit operator Expected(Errno errno) => new(errno);

    public static implicit operator Expected(ReferenceInode inode) => new(Errno.Ok, inode);

    /// <summary>The reference does not know where a file with held writes ends, so a seek in one may always find nothing.</summary>
    public bool Explains(Operation operation, FsReply reply) => Errno == reply.Errno
        ? Inode is null || (Rule.Find(operation.Code)?.Explains(Inode, operation, reply) ?? Inode.Fits(reply.Attributes))
        : operation is Seek && reply.Errno == Errno.ENXIO && Inode is { HasHeldWrites: true };
}
