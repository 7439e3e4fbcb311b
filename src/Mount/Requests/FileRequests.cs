using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Opens, syncs and closes files.</summary>
internal sealed class FileRequests(MountedFileSystem fs)
{
    private readonly Dictionary<ulong, KernelFile> _open = [];
    private ulong _lastHandle;

    /// <summary>How many files are open for writing. The kernel may have dirty pages for them, from a memory mapping.</summary>
    public int Writers { get; private set; }

    public OpenRetries Retries { get; } = new();

    public KernelFile this[ulong handle] => _open[handle];

    public async ValueTask OpenAsync(FuseRequest request)
    {
        var (inode, flags) = (fs.Kernel[request.Node], request.Read<OpenIn>().Flags);
        using var cached = fs.Cache.Inodes.Use(inode.Key);
        if (flags.HasFlag(OpenFlags.WrOnly) && cached is { Mode: LockMode.None, Pending: null })
        {
            // The open needs a lock for the attributes anyway. SX can be upgraded to X, and disturbs no reader before the first write.
            await fs.Cache.LockAsync(cached, LockMode.SX);
        }

        if (await fs.AskAsync(request, new Stat(inode.Key)) is { } attributes
            && await OpenAsync(request, attributes, inode) is { } open
            && Register(new KernelFile(open, inode, flags), attributes) is var opened
            && !request.Reply(opened))
        {
            Close(opened.Fh);
        }
    }

    public async ValueTask CreateAsync(FuseRequest request)
    {
        var (wanted, name) = (request.Read<CreateIn>(), request.ReadName());
        var create = NameRequests.WithMode(new Create(fs.At(request.Node, name)) { Opens = true }, request, wanted.Mode, wanted.Umask);
        var (errno, attributes) = await fs.TryAsync(request, create);
        if (attributes is null)
        {
            // EEXIST means that another client has made the file since the lookup. Without O_EXCL, ESTALE makes the kernel look the name up
            // again, and check the file's permissions.
            request.Reply(errno == Errno.EEXIST && !wanted.Flags.HasFlag(OpenFlags.Excl) ? Errno.ESTALE : errno);
        }
        else
        {
            await OpenNewAsync(request, name, attributes, wanted.Flags);
        }
    }

    public async ValueTask CreateUnnamedAsync(FuseRequest request)
    {
        var wanted = request.Read<CreateIn>();
        var create = new CreateUnnamed(fs.At(request.Node))
        {
            Initial = NameRequests.Initial(request, wanted.Mode, wanted.Umask),
            MaskedBits = wanted.Mode & wanted.Umask,
        };
        if (await fs.AskAsync(request, create) is { } attributes)
        {
            await OpenNewAsync(request, name: default, attributes, wanted.Flags);
        }
    }

    /// <summary>Called for each <c>close</c>.</summary>
    public async ValueTask FlushAsync(FuseRequest request)
    {
        var flush = request.Read<FlushIn>();
        var file = this[flush.Fh];
        var errno = file.Writes ? await file.Open.FlushAsync(request.Abandoned) : Errno.Ok;
        await LockRequests.OnCloseAsync(file, flush.LockOwner, request.Abandoned);
        request.Reply(errno);
    }

    public async ValueTask SyncAsync(FuseRequest request) => request.Reply(await this[request.Read<FsyncIn>().Fh].Open.SyncAsync(request.Abandoned));

    /// <summary>The kernel does not tell a mount of <c>syncfs</c>, so a sync of the mount's root takes its place.</summary>
    public async ValueTask SyncDirectoryAsync(FuseRequest request) => request.Reply(
        fs.Cache.Options.Durability == Durability.Call ? Errno.Ok
        : request.Node == NodeIds.Root ? await fs.Cache.Syncs.SyncAllAsync(request.Abandoned)
        : await fs.Cache.Syncs.SyncDirectoryAsync(fs.Kernel[request.Node].Key, request.Abandoned));

    /// <summary>Called when the open file's last descriptor and last mapping have gone.</summary>
    public async ValueTask ReleaseAsync(FuseRequest request)
    {
        var release = request.Read<ReleaseIn>();
        var file = this[release.Fh];
        await LockRequests.OnReleaseAsync(file, writtenBack: file.Writes ? file.Open.FlushAsync().AsTask() : Task.CompletedTask);
        Close(release.Fh);
        request.Reply(Errno.Ok);
    }

    private async ValueTask OpenNewAsync(FuseRequest request, ReadOnlyMemory<byte> name, InodeAttributes attributes, OpenFlags flags)
    {
        if (await OpenAsync(request, attributes, lookedUp: null) is not { } open)
        {
            return;
        }

        var entry = fs.Kernel.Enter(request.Node, name, attributes, isLookup: false);
        var inode = fs.Kernel[entry.NodeId];
        inode.AwaitsName = name.IsEmpty;
        if (Register(new KernelFile(open, inode, flags) { IsCreator = true }, attributes) is var opened && !request.Reply(entry, opened))
        {
            Close(opened.Fh);
            fs.Kernel.Forget(entry.NodeId, lookups: 1);
        }
    }

    private async ValueTask<OpenFile?> OpenAsync(FuseRequest request, InodeAttributes attributes, KernelInode? lookedUp)
    {
        bool isFirstTry = !Retries.NoteOpen(request.Caller.Pid, lookedUp) && lookedUp is not null;
        var (open, errno) = await fs.Cache.OpenFiles.OpenAsync(attributes, wasLookedUp: isFirstTry, request.Abandoned);
        if (errno == Errno.ESTALE && isFirstTry)
        {
            Retries.NoteStale(request.Caller.Pid, lookedUp!);
        }

        if (open is not null && request.IsAnswered)
        {
            fs.Cache.OpenFiles.Close(open);
        }
        else if (open is null)
        {
            request.Reply(errno);
        }

        return request.IsAnswered ? null : open;
    }

    private OpenOut Register(KernelFile file, InodeAttributes attributes)
    {
        bool keepsPages = file.Inode.Pages.Open(attributes.ChangeTimeNs, file.IsDirect);
        var flags = file.IsDirect ? OpenReplyFlags.DirectIo : keepsPages ? OpenReplyFlags.KeepCache : default;
        _open.Add(++_lastHandle, file);
        Writers += file.Writes ? 1 : 0;
        file.Inode.Pages.Users += file.IsDirect ? 0 : 1;
        file.Inode.Pages.Mappable += file.ReadsAndWrites ? 1 : 0;
        return new OpenOut(_lastHandle, flags);
    }

    private void Close(ulong handle)
    {
        _open.Remove(handle, out var file);
        fs.Cache.OpenFiles.Close(file!.Open);
        Writers -= file.Writes ? 1 : 0;
        file.Inode.Pages.Users -= file.IsDirect ? 0 : 1;
        file.Inode.Pages.Mappable -= file.ReadsAndWrites ? 1 : 0;
    }
}
