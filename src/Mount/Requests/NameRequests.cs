using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Lookups, and changes to names. Absent names are cached by the client, and never by the kernel.</summary>
internal sealed class NameRequests(MountedFileSystem fs)
{
    /// <summary>The attributes of a new inode. The kernel leaves the umask to the mount, since a default ACL overrules it.</summary>
    public static AttributeChanges Initial(FuseRequest request, uint? mode, uint umask = 0) =>
        new() { Mode = mode & ~umask & KernelAttributes.PermissionBits, Uid = request.Caller.Uid, Gid = request.Caller.Gid };

    public static T WithMode<T>(T make, FuseRequest request, uint mode, uint umask)
        where T : MakeInode => make with { Initial = Initial(request, mode, umask), MaskedBits = mode & umask };

    public ValueTask LookUpAsync(FuseRequest request)
    {
        var name = request.ReadName();
        return name.Span is [(byte)'.'] or [(byte)'.', (byte)'.']
            ? fs.Handles.LookUpAsync(request, wantsParent: name.Length == 2)
            : EnterAsync(request, name, new Stat(fs.At(request.Node, name)));
    }

    /// <summary>The kernel expects no answer.</summary>
    public ValueTask ForgetAsync(FuseRequest request)
    {
        bool isBatch = request.Opcode == FuseOpcode.BatchForget;
        for (uint left = isBatch ? request.Read<BatchForgetIn>().Count : 1; left > 0; left--)
        {
            var (node, lookups) = isBatch ? request.Read<ForgetOne>() : new(request.Node, request.Read<ForgetIn>().NLookup);
            fs.Kernel.Forget(node, lookups);
        }

        return default;
    }

    public ValueTask MakeNodeAsync(FuseRequest request)
    {
        var (wanted, name) = (request.Read<MkNodIn>(), request.ReadName());
        var kind = (InodeKind)(wanted.Mode >> KernelAttributes.KindShift);
        var create = WithMode(new Create(fs.At(request.Node, name)), request, wanted.Mode, wanted.Umask);
        return EnterAsync(request, name, kind == InodeKind.File ? create : create with { SpecialKind = kind, Device = wanted.RDev });
    }

    public ValueTask MakeDirectoryAsync(FuseRequest request)
    {
        var (wanted, name) = (request.Read<MkDirIn>(), request.ReadName());
        return EnterAsync(request, name, WithMode(new MkDir(fs.At(request.Node, name)), request, wanted.Mode, wanted.Umask));
    }

    public ValueTask SymlinkAsync(FuseRequest request)
    {
        var (name, text) = (request.ReadName(), request.ReadName());
        return EnterAsync(request, name, new Symlink(fs.At(request.Node, name), text) { Initial = Initial(request, mode: null) });
    }

    public async ValueTask LinkAsync(FuseRequest request)
    {
        var (file, name) = (fs.Kernel[request.Read<LinkIn>().OldNodeId], request.ReadName());
        if (await fs.AskAsync(request, new Link(file.Key, fs.At(request.Node, name)) { MayBeUnnamed = file.AwaitsName }) is { } attributes)
        {
            file.AwaitsName = false;
            Reply(request, name, attributes, isLookup: false);
        }
    }

    public async ValueTask RenameAsync(FuseRequest request, Rename2In wanted)
    {
        var (name, newName) = (request.ReadName(), request.ReadName());
        var rename = new Rename(fs.At(request.Node, name), fs.At(wanted.NewDir, newName))
        {
            NoReplace = wanted.Flags.HasFlag(RenameFlags.NoReplace),
            Exchange = wanted.Flags.HasFlag(RenameFlags.Exchange),
            Whiteout = wanted.Flags.HasFlag(RenameFlags.Whiteout) ? Initial(request, mode: 0) : null,
        };
        bool isKnown = (wanted.Flags & ~(RenameFlags.NoReplace | RenameFlags.Exchange | RenameFlags.Whiteout)) == 0;
        var errno = isKnown ? (await fs.TryAsync(request, rename)).Errno : Errno.EINVAL;
        if (errno == Errno.Ok)
        {
            fs.Kernel.Move(fs.Kernel[request.Node], name, fs.Kernel[wanted.NewDir], newName, rename.Exchange);
        }

        request.Reply(errno);
    }

    public void Reply(FuseRequest request, ReadOnlyMemory<byte> name, InodeAttributes attributes, bool isLookup)
    {
        var entry = fs.Kernel.Enter(request.Node, name, attributes, isLookup);
        fs.Files.Retries.NoteLookup(request.Caller.Pid, fs.Kernel[entry.NodeId]);
        if (!request.Reply(entry))
        {
            fs.Kernel.Forget(entry.NodeId, lookups: 1);
        }
    }

    private async ValueTask EnterAsync(FuseRequest request, ReadOnlyMemory<byte> name, AttributesOperation operation)
    {
        if (await fs.AskAsync(request, operation) is { } attributes)
        {
            Reply(request, name, attributes, isLookup: !operation.IsChange);
        }
        else
        {
            fs.Files.Retries.NoteLookup(request.Caller.Pid, found: null);
        }
    }
}
