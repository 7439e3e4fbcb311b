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

/// <summary>The reference has no modes, so this checks only which ACLs are stored.</summary>
internal sealed class SetAclRule() : Rule<SetAcl>(OpCode.SetAcl, Subject.AnyInode)
{
    private const string AccessName = "system.posix_acl_access";
    private const string DefaultName = "system.posix_acl_default";

    // The owner, the owning group and others; and those with user 7 and a mask.
    private static readonly byte[] Minimal = Convert.FromHexString("02000000" + "01000600ffffffff04000400ffffffff20000400ffffffff");
    private static readonly byte[] Extended =
        Convert.FromHexString("02000000" + "01000700ffffffff020006000700000004000400ffffffff10000600ffffffff20000000ffffffff");

    /// <summary>The new inode with what it inherits from a default ACL.</summary>
    public static ReferenceInode Inherit(ReferenceInode directory, ReferenceInode child)
    {
        if (child.Kind == InodeKind.Symlink || !directory.ExtendedAttributes.TryGetValue(DefaultName, out var acl))
        {
            return child;
        }

        var inherited = acl.Length == Minimal.Length ? child.ExtendedAttributes : child.ExtendedAttributes.Add(AccessName, acl);
        return child with { ExtendedAttributes = child.IsDirectory ? inherited.Add(DefaultName, acl) : inherited };
    }

    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        new SetAcl(at, IsDefault: any.Chance(inode.IsDirectory ? 0.7 : 0.1), any.Of([], Minimal, Extended, Extended));

    protected override Expected Run(ReferenceInode inode, SetAcl operation)
    {
        var (name, all) = (operation.IsDefault ? DefaultName : AccessName, inode.ExtendedAttributes);
        bool isKept = operation.Value.Length > (operation.IsDefault ? 0 : Minimal.Length);
        return inode.Kind == InodeKind.Symlink ? Errno.EOPNOTSUPP
            : operation.IsDefault && isKept && !inode.IsDirectory ? Errno.EACCES
            : inode with { ExtendedAttributes = isKept ? all.SetItem(name, operation.Value) : all.Remove(name) };
    }
}

internal sealed class GetXattrsRule() : Rule<GetXattrs>(OpCode.ReadExtendedAttributes, Subject.AnyInode)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new GetXattrs(at);

    protected override bool Fits(ReferenceInode inode, GetXattrs operation, FsReply reply) => inode.Fits(operation.ResultOf(reply).Value!);
}
