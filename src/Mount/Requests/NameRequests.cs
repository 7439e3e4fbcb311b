using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Lookups, and the changes to names. That a name is absent is cached by the client, and not by the kernel.</summary>
internal sealed class NameRequests(MountedFileSystem fs)
{
    private const uint NoReplace = 1;
    private const uint Exchange = 2;

    public ValueTask LookUpAsync(FuseRequest request, ulong parent, byte[] name) =>
        EnterAsync(request, parent, name, fs.About(OpCode.Stat, parent, name));

    public ValueTask MakeNodeAsync(FuseRequest request, ulong parent, byte[] name, uint mode, ulong device) =>
        EnterAsync(request, parent, name, Making(OpCode.Create, request, parent, name, mode) with
        {
            File = (InodeKind)(mode >> StatBuffer.KindShift) is not InodeKind.File and var kind
                ? new() { Kind = kind, Device = device }
                : FileArguments.None,
        });

    public ValueTask MakeDirectoryAsync(FuseRequest request, ulong parent, byte[] name, uint mode) =>
        EnterAsync(request, parent, name, Making(OpCode.MakeDirectory, request, parent, name, mode));

    public ValueTask SymlinkAsync(FuseRequest request, ulong parent, byte[] name, byte[] text) =>
        EnterAsync(request, parent, name, Making(OpCode.Symlink, request, parent, name, mode: null) with { Data = text });

    public ValueTask LinkAsync(FuseRequest request, ulong node, ulong parent, byte[] name) =>
        EnterAsync(request, parent, name, fs.About(OpCode.Link, node) with { Target = new WalkCursor(fs.Kernel[parent].Key, name) });

    public async ValueTask RemoveAsync(FuseRequest request, OpCode operation, ulong parent, byte[] name) =>
        request.Reply((await fs.AskAsync(fs.About(operation, parent, name))).Errno);

    public async ValueTask RenameAsync(FuseRequest request, ulong parent, byte[] name, ulong newParent, byte[] newName, uint flags)
    {
        var errno = flags is not (0 or NoReplace or Exchange) ? Errno.EINVAL : (await fs.AskAsync(fs.About(OpCode.Rename, parent, name) with
        {
            Target = new WalkCursor(fs.Kernel[newParent].Key, newName),
            Flags = flags switch { NoReplace => RequestFlags.NoReplace, Exchange => RequestFlags.Exchange, _ => RequestFlags.None },
        })).Errno;
        if (errno == Errno.Ok)
        {
            fs.Kernel.Move(fs.Kernel[parent], name, fs.Kernel[newParent], newName, flags == Exchange);
        }

        request.Reply(errno);
    }

    /// <summary>The kernel has applied the umask.</summary>
    public FsRequest Making(OpCode operation, FuseRequest request, ulong parent, byte[] name, uint? mode) =>
        fs.About(operation, parent, name) with
        {
            Changes = new AttributeChanges { Mode = mode & StatBuffer.PermissionBits, Uid = request.Caller.Uid, Gid = request.Caller.Gid },
        };

    private async ValueTask EnterAsync(FuseRequest request, ulong parent, byte[] name, FsRequest question)
    {
        if (await fs.AskAsync(request, question) is { } reply
            && fs.Kernel.Enter(parent, name, reply.Attributes!, isLookup: !question.IsChange) is var entry
            && !request.Reply(entry))
        {
            fs.Kernel.Forget(entry.Node, lookups: 1);
        }
    }
}
