using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

internal sealed class GetXattrsHandler : Handler<GetXattrs>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, GetXattrs operation) =>
        new(operation.Reply(Extras.Of(inode.Row).Attributes));
}

internal sealed class SetXattrHandler : Handler<SetXattr>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, SetXattr operation) =>
        new(Xattrs.Replace(transaction, operation, inode.Row, operation.Name, operation.Value, operation.MustBeNew, operation.MustExist));
}

internal sealed class RemoveXattrHandler : Handler<RemoveXattr>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, RemoveXattr operation) =>
        new(Xattrs.Replace(transaction, operation, inode.Row, operation.Name, value: null, mustBeNew: false, mustExist: true));
}

internal sealed class SetAclHandler : Handler<SetAcl>
{
    protected override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, SetAcl operation)
    {
        var (row, acl) = (inode.Row, PosixAcl.Parse(operation.Value));
        if (row.Kind == InodeKind.Symlink || (operation.IsDefault && acl is not null && !row.IsDirectory))
        {
            return new(new FsReply(row.Kind == InodeKind.Symlink ? Errno.EOPNOTSUPP : Errno.EACCES));
        }

        if (!operation.IsDefault && acl is { } access)
        {
            row = row with { Mode = (row.Mode & ~PosixAcl.ModeBits & ~(operation.ClearsSetGid ? AttributeRules.SetGid : 0)) | access.Mode };
            acl = access.IsMinimal ? null : acl;
        }

        var name = operation.IsDefault ? PosixAcl.DefaultName : PosixAcl.AccessName;
        return new(Xattrs.Replace(transaction, operation, row, name, acl?.Bytes, mustBeNew: false, mustExist: false));
    }
}

file static class Xattrs
{
    /// <summary>For the names and values of one inode together, since they are written with every change to that inode.</summary>
    private const int MaxBytes = 16 << 10;

    private const int OverheadBytes = 16;

    /// <summary>With no value, removes the attribute.</summary>
    public static FsReply Replace(
        Transaction transaction, AttributesOperation operation, InodeRow row, ReadOnlyMemory<byte> name, ReadOnlyMemory<byte>? value,
        bool mustBeNew, bool mustExist)
    {
        var extras = Extras.Of(row);
        var others = Array.FindAll(extras.Attributes, attribute => !attribute.Name.Span.SequenceEqual(name.Span));
        bool exists = others.Length < extras.Attributes.Length;
        ExtendedAttribute[] after = value is null ? others : [.. others, new(name, value.Value)];
        return name.Length is 0 or > Limits.MaxNameBytes ? new FsReply(Errno.ERANGE)
            : exists && mustBeNew ? new FsReply(Errno.EEXIST)
            : !exists && mustExist ? new FsReply(Errno.ENODATA)
            : after.Sum(attribute => attribute.Name.Length + attribute.Value.Length + OverheadBytes) > MaxBytes ? new FsReply(Errno.ENOSPC)
            : transaction.Commit(operation, (extras with { Attributes = after }).Into(row) with { ChangeTimeNs = transaction.NowNs });
    }
}
