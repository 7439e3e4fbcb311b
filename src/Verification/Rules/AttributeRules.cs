using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

internal sealed class StatRule() : Rule<Stat>(OpCode.Stat);

internal sealed class SetAttrRule() : Rule<SetAttr>(OpCode.SetAttributes)
{
    protected override Expected Run(ReferenceInode inode, SetAttr operation)
    {
        var changed = inode with { Uid = operation.Attributes.Uid ?? inode.Uid };
        return operation.Attributes.Size is { } size ? NotAFile(inode) ?? changed with { Contents = inode.Contents.Resize(size) } : changed;
    }
}

internal sealed class ReadLinkRule() : Rule<ReadLink>(OpCode.ReadLink)
{
    protected override Expected Run(ReferenceInode inode, ReadLink operation) => inode.Kind == InodeKind.Symlink ? inode : Errno.EINVAL;

    protected override bool Fits(ReferenceInode inode, ReadLink operation, FsReply reply) =>
        inode.LinkText == Encoding.UTF8.GetString(operation.ResultOf(reply).Value!.Bytes.Span);
}

internal sealed class ReadDirRule() : Rule<ReadDir>(OpCode.ReadDirectory)
{
    protected override Expected Run(ReferenceInode inode, ReadDir operation) => inode.IsDirectory ? inode : Errno.ENOTDIR;

    protected override bool Fits(ReferenceInode inode, ReadDir operation, FsReply reply) => operation.ResultOf(reply).Value!.Entries
        .Select(entry => KeyValuePair.Create(Encoding.UTF8.GetString(entry.Name.Span), entry.Key))
        .SequenceEqual(inode.Names.Take(ReadDir.MaxPageEntries));
}

/// <summary>The figures are the whole store's, so <see cref="SpaceHistory"/> checks them.</summary>
internal sealed class StatFsRule() : Rule<StatFs>(OpCode.ReadSpace, Subject.AnyInode)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new StatFs(at);

    protected override bool Fits(ReferenceInode inode, StatFs operation, FsReply reply) => true;
}
