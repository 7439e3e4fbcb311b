using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>The reference result of an operation: an errno, the inode that the reply describes, and for a change the tree after it.</summary>
internal readonly record struct Expected(Errno Errno, ReferenceInode? Inode = null, ReferenceTree? After = null)
{
    public static implicit operator Expected(Errno errno) => new(errno);

    public static implicit operator Expected(ReferenceInode inode) => new(Errno.Ok, inode);

    public bool Explains(Operation operation, FsReply reply) => Errno == reply.Errno
        && (Inode is null || (Rule.Find(operation.Code)?.Explains(Inode, operation, reply) ?? Inode.Fits(reply.Attributes)));
}
