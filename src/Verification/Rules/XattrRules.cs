using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

internal sealed class SetXattrRule() : Rule<SetXattr>(OpCode.SetExtendedAttribute, Subject.AnyInode)
{
    private const int MaxBytes = 16 << 10;

    // Two of these do not fit in one inode.
    private const int LargeValueBytes = 9000;

    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at)
    {
        byte[] name = any.XattrName();
        bool? mustExist = any.Of<bool?>(null, null, false, true);
        return new SetXattr(at, name, any.Chance(0.05) ? new byte[LargeValueBytes] : any.Bytes())
        {
            MustBeNew = mustExist == false,
            MustExist = mustExist == true,
        };
    }

    protected override Expected Run(ReferenceInode inode, SetXattr operation)
    {
        string name = Encoding.UTF8.GetString(operation.Name.Span);
        var (exists, after) = (inode.ExtendedAttributes.ContainsKey(name), inode.ExtendedAttributes.SetItem(name, operation.Value));
        return exists && operation.MustBeNew ? Errno.EEXIST
            : !exists && operation.MustExist ? Errno.ENODATA
            : after.Sum(pair => pair.Key.Length + pair.Value.Length) > MaxBytes ? Errno.ENOSPC
            : inode with { ExtendedAttributes = after };
    }
}

internal sealed class RemoveXattrRule() : Rule<RemoveXattr>(OpCode.RemoveExtendedAttribute, Subject.AnyInode)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new RemoveXattr(at, any.XattrName());

    protected override Expected Run(ReferenceInode inode, RemoveXattr operation) =>
        Encoding.UTF8.GetString(operation.Name.Span) is var name && inode.ExtendedAttributes.ContainsKey(name)
            ? inode with { ExtendedAttributes = inode.ExtendedAttributes.Remove(name) }
            : Errno.ENODATA;
}

internal sealed class GetXattrsRule() : Rule<GetXattrs>(OpCode.ReadExtendedAttributes, Subject.AnyInode)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new GetXattrs(at);

    protected override bool Fits(ReferenceInode inode, GetXattrs operation, FsReply reply) => inode.Fits(operation.ResultOf(reply).Value!);
}
