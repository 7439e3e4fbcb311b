using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Lookups, and changes to names. Absent names are cached by the client, and never by the kernel.</summary>
internal sealed class NameRequests(MountedFileSystem fs)
{
    private const uint NoReplace = 1;
    private const uint Exchange = 2;

    /// <summary>The attributes of a new inode. The kernel has applied the umask.</summary>
    public static AttributeChanges Initial(FuseRequest request, uint? mode) =>
        new() { Mode = mode & StatBuffer.PermissionBits, Uid = request.Caller.Uid, Gid = request.Caller.Gid };

    public ValueTask LookUpAsync(FuseRequest request, ulong parent, byte[] name) =>
        EnterAsync(request, parent, name, new Stat(fs.At(parent, name)));

    public ValueTask MakeNodeAsync(FuseRequest request, ulong parent, byte[] name, uint mode, ulong device)
    {
        var (create, kind) = (new Create(fs.At(parent, name)) { Initial = Initial(request, mode) }, (InodeKind)(mode >> StatBuffer.KindShift));
        return EnterAsync(request, parent, name, kind == InodeKind.File ? create : create with { SpecialKind = kind, Device = device });
    }

    public ValueTask MakeDirectoryAsync(FuseRequest request, ulong parent, byte[] name, uint mode) =>
        EnterAsync(request, parent, name, new MkDir(fs.At(parent, name)) { Initial = Initial(request, mode) });

    public ValueTask SymlinkAsync(FuseRequest request, ulong parent, byte[] name, byte[] text) =>
        EnterAsync(request, parent, name, new Symlink(fs.At(parent, name), text) { Initial = Initial(request, mode: null) });

    public ValueTask LinkAsync(FuseRequest request, ulong node, ulong parent, byte[] name) =>
        EnterAsync(request, parent, name, new Link(fs.At(node), fs.At(parent, name)));

    public async ValueTask RenameAsync(FuseRequest request, ulong parent, byte[] name, ulong newParent, byte[] newName, uint flags)
    {
        var rename = new Rename(fs.At(parent, name), fs.At(newParent, newName)) { NoReplace = flags == NoReplace, Exchange = flags == Exchange };
        var errno = flags is 0 or NoReplace or Exchange ? (await fs.TryAsync(request, rename)).Errno : Errno.EINVAL;
        if (errno == Errno.Ok)
        {
            fs.Kernel.Move(fs.Kernel[parent], name, fs.Kernel[newParent], newName, flags == Exchange);
        }

        request.Reply(errno);
    }

    private async ValueTask EnterAsync(FuseRequest request, ulong parent, byte[] name, AttributesOperation operation)
    {
        if (await fs.AskAsync(request, operation) is { } attributes
            && fs.Kernel.Enter(parent, name, attributes, isLookup: !operation.IsChange) is var entry
            && !request.Reply(entry))
        {
            fs.Kernel.Forget(entry.Node, lookups: 1);
        }
    }
}
