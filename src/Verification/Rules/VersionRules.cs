using Bwmms.Protocol;

namespace Bwmms.Verification;

internal sealed class CreateVersionRule() : Rule<CreateVersion>(OpCode.CreateVersion, Subject.AnyFile)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new CreateVersion(at);

    protected override Expected Run(ReferenceInode inode, CreateVersion operation) =>
        NotAFile(inode) ?? inode with { Versions = inode.Versions.Add(inode.LastVersion + 1, inode.Contents), LastVersion = inode.LastVersion + 1 };

    protected override bool Fits(ReferenceInode inode, CreateVersion operation, FsReply reply) =>
        inode.Fits(reply.Attributes) && operation.ResultOf(reply).Value!.Version.Number == inode.LastVersion;
}

internal sealed class ListVersionsRule() : Rule<ListVersions>(OpCode.ListVersions, Subject.AnyFile)
{
    /// <summary>Some are a stat of a frozen version, or a change to one, which must be refused.</summary>
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        any.Chance(0.3) ? any.Frozen(any.Chance(0.8) ? new Stat(at) : new SetAttr(at, new() { Uid = 1 }), inode) : new ListVersions(at);

    protected override Expected Run(ReferenceInode inode, ListVersions operation) => NotAFile(inode) ?? inode;

    protected override bool Fits(ReferenceInode inode, ListVersions operation, FsReply reply) =>
        inode.Fits(operation.ResultOf(reply).Value!.Versions);
}

internal sealed class RestoreVersionRule() : Rule<RestoreVersion>(OpCode.RestoreVersion, Subject.OwnFile)
{
    protected override bool RunsOnVersion => false;

    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        new RestoreVersion(at) { Version = any.Version(inode) };

    protected override Expected Run(ReferenceInode inode, RestoreVersion operation) => NotAFile(inode)
        ?? (inode.Versions.TryGetValue(operation.Version, out var frozen) ? new Expected(Errno.Ok, inode with { Contents = frozen }) : Errno.ENODATA);
}

internal sealed class DeleteVersionRule() : Rule<DeleteVersion>(OpCode.DeleteVersion, Subject.AnyFile)
{
    protected override bool RunsOnVersion => false;

    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        new DeleteVersion(at) { Version = any.Version(inode) };

    protected override Expected Run(ReferenceInode inode, DeleteVersion operation) =>
        NotAFile(inode) is { } refusal ? refusal
        : inode.Versions.ContainsKey(operation.Version) ? inode with { Versions = inode.Versions.Remove(operation.Version) }
        : Errno.ENODATA;
}
