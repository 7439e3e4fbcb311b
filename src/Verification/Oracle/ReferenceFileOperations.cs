using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>The rules for what is done to one inode: its attributes, contents, versions and locks. This shares no code with the servers.</summary>
internal static class ReferenceFileOperations
{
    private const int MaxExtendedAttributeBytes = 16 << 10;

    public static Expected Run(ReferenceTree tree, ReferenceInode inode, FsRequest request)
    {
        bool isAboutContents = request.Changes.Size is not null || request.Operation is OpCode.Read or OpCode.Write
            or OpCode.Fingerprint or OpCode.CreateVersion or OpCode.ListVersions or OpCode.RestoreVersion
            or OpCode.DeleteVersion;
        bool isAboutFrozen = request.File.Version != 0 && request.Operation is not (OpCode.RestoreVersion or OpCode.DeleteVersion);
        return isAboutFrozen ? RunOnFrozen(inode, request)
            : isAboutContents && inode.Kind != InodeKind.File ? (inode.IsDirectory ? Errno.EISDIR : Errno.EINVAL)
            : request.IsChange ? Change(tree, inode, request)
            : request.Operation == OpCode.ReadLink && inode.Kind != InodeKind.Symlink ? Errno.EINVAL
            : request.Operation == OpCode.ReadDirectory && !inode.IsDirectory ? Errno.ENOTDIR
            : new Expected(Errno.Ok, inode);
    }

    private static Expected RunOnFrozen(ReferenceInode file, FsRequest request) =>
        !file.Versions.TryGetValue(request.File.Version, out var frozen) ? Errno.ESTALE
        : request.IsChange ? Errno.EROFS
        : new Expected(Errno.Ok, file with { Key = file.Key with { Version = request.File.Version }, Contents = frozen });

    private static Expected Change(ReferenceTree tree, ReferenceInode inode, FsRequest request)
    {
        var (version, wanted) = (request.File.Version, request.File.Lock);
        string name = Encoding.UTF8.GetString(request.Data.Span);
        bool hasName = inode.ExtendedAttributes.ContainsKey(name);
        return request.Operation switch
        {
            OpCode.SetAttributes => Becomes(inode with
            {
                Uid = request.Changes.Uid ?? inode.Uid,
                Contents = request.Changes.Size is { } size ? inode.Contents.Resize(size) : inode.Contents,
            }),
            OpCode.Write => Becomes(inode with { Contents = Written(inode.Contents, request) }),
            OpCode.SetExtendedAttribute when hasName && request.Has(RequestFlags.NoReplace) => Errno.EEXIST,
            OpCode.SetExtendedAttribute when !hasName && request.Has(RequestFlags.MustExist) => Errno.ENODATA,
            OpCode.SetExtendedAttribute => inode.ExtendedAttributes.SetItem(name, request.File.Value) is var all
                && all.Sum(pair => pair.Key.Length + pair.Value.Length) <= MaxExtendedAttributeBytes
                    ? Becomes(inode with { ExtendedAttributes = all })
                    : Errno.ENOSPC,
            OpCode.RemoveExtendedAttribute =>
                hasName ? Becomes(inode with { ExtendedAttributes = inode.ExtendedAttributes.Remove(name) }) : Errno.ENODATA,
            OpCode.CreateVersion =>
                Becomes(inode with { Versions = inode.Versions.Add(inode.LastVersion + 1, inode.Contents), LastVersion = inode.LastVersion + 1 }),
            OpCode.RestoreVersion or OpCode.DeleteVersion when !inode.Versions.ContainsKey(version) => Errno.ENODATA,
            OpCode.RestoreVersion => Becomes(inode with { Contents = inode.Versions[version] }),
            OpCode.DeleteVersion => Becomes(inode with { Versions = inode.Versions.Remove(version) }),
            OpCode.SetAdvisoryLock when wanted.Client == 0 => Errno.EINVAL,
            OpCode.SetAdvisoryLock =>
                inode.Locks.InTheWayOf(wanted).Any() ? Errno.EAGAIN : Becomes(inode with { Locks = inode.Locks.Set(wanted) }),
            OpCode.Open or OpCode.Tend => Becomes(inode),
            _ => throw new ViolationException($"the reference has no rule for {request.Operation}"),
        };

        Expected Becomes(ReferenceInode changed) => new(Errno.Ok, changed, tree.With(changed));
    }

    private static ReferenceContents Written(ReferenceContents before, FsRequest write) => write.File.Extents.Aggregate(
        before, (contents, extent) => contents.Write(extent.Offset + (write.Has(RequestFlags.Append) ? before.Size : 0), extent.Bytes));
}
