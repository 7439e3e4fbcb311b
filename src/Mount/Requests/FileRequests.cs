using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Open files and their contents.</summary>
internal sealed class FileRequests(MountedFileSystem fs)
{
    // The kernel does not repeat the open flags in every request, so the low bits of a handle record them.
    private const ulong IsWriter = 1;
    private const ulong IsDirect = 2;

    private readonly Dictionary<ulong, (OpenFile File, KernelInode Inode)> _open = [];
    private ulong _lastHandle;

    /// <summary>How many files are open for writing. The kernel may have dirty pages for them, from a memory mapping.</summary>
    public int Writers { get; private set; }

    public (OpenFile File, KernelInode Inode) this[FuseFile file] => _open[file.Handle];

    public async ValueTask OpenAsync(FuseRequest request, ulong node, FuseFile file)
    {
        var inode = fs.Kernel[node];
        using var cached = fs.Cache.Inodes.Use(inode.Key);
        if (file.Flags.HasFlag(OpenFlags.WriteOnly) && cached is { Mode: LockMode.None, Pending: null })
        {
            // The open needs a lock for the attributes anyway. SX can be upgraded to X, and disturbs no reader before the first write.
            await fs.Cache.LockAsync(cached, LockMode.SX);
        }

        if (await fs.AskAsync(request, new Stat(inode.Key)) is { } attributes
            && await OpenAsync(request, attributes) is { } open
            && !request.Reply(file = Register(file, open, inode, attributes)))
        {
            Close(file);
        }
    }

    public async ValueTask CreateAsync(FuseRequest request, ulong parent, byte[] name, uint mode, FuseFile file)
    {
        var create = new Create(fs.At(parent, name)) { Initial = NameRequests.Initial(request, mode), Opens = true };
        var (errno, attributes) = await fs.TryAsync(request, create);
        if (attributes is null)
        {
            // EEXIST means that another client has made the file since the lookup. Without O_EXCL, ESTALE makes the kernel look the name up
            // again, and check the file's permissions.
            request.Reply(errno == Errno.EEXIST && !file.Flags.HasFlag(OpenFlags.Exclusive) ? Errno.ESTALE : errno);
        }
        else if (await OpenAsync(request, attributes) is { } open
            && fs.Kernel.Enter(parent, name, attributes, isLookup: false) is var entry
            && !request.Reply(entry, file = Register(file, open, fs.Kernel[entry.Node], attributes)))
        {
            Close(file);
            fs.Kernel.Forget(entry.Node, lookups: 1);
        }
    }

    public async ValueTask ReadAsync(FuseRequest request, ulong node, long offset, int size)
    {
        if (await fs.AskAsync(request, new Read(fs.At(node), offset, size)) is { } read)
        {
            request.Reply(read.Bytes.Span);
        }
    }

    /// <summary>
    /// An append ignores the kernel's offset, which is only where the kernel last knew the file to end. The kernel clears set-id bits only for
    /// writes through its page cache, so for direct writes this method does.
    /// </summary>
    public async ValueTask WriteAsync(FuseRequest request, ulong node, FuseFile file, long offset, byte[] bytes)
    {
        bool appends = file.Flags.HasFlag(OpenFlags.Append) && !file.Bits.HasFlag(FileBits.IsPageWriteBack);
        if ((file.Handle & IsDirect) != 0 && request.Caller.Uid != 0
            && (await fs.TryAsync(request, new Stat(fs.At(node)))).Value is { } found && found.Mode != found.ModeWithoutSetId
            && await fs.AskAsync(request, new SetAttr(fs.At(node), new() { Mode = found.ModeWithoutSetId })) is null)
        {
            return;
        }

        if (await fs.AskAsync(request, Write.At(fs.At(node), appends ? null : offset, bytes)) is not null)
        {
            request.ReplyWritten(bytes.Length);
        }
    }

    /// <summary>Called for each <c>close</c>.</summary>
    public async ValueTask FlushAsync(FuseRequest request, FuseFile file)
    {
        var (open, inode) = this[file];
        var errno = Writes(file) ? await open.FlushAsync(request.Abandoned) : Errno.Ok;
        await fs.Locks.OnCloseAsync(file, open, inode);
        request.Reply(errno);
    }

    public async ValueTask SyncAsync(FuseRequest request, FuseFile file) => request.Reply(await this[file].File.SyncAsync(request.Abandoned));

    /// <summary>Called when the open file's last descriptor and last mapping have gone.</summary>
    public async ValueTask ReleaseAsync(FuseRequest request, FuseFile file)
    {
        _ = Writes(file) ? await this[file].File.FlushAsync() : Errno.Ok;
        await fs.Locks.OnReleaseAsync(file);
        Close(file);
        request.Reply(Errno.Ok);
    }

    private static bool Writes(FuseFile file) => (file.Handle & IsWriter) != 0;

    private async ValueTask<OpenFile?> OpenAsync(FuseRequest request, InodeAttributes attributes)
    {
        var (open, errno) = await fs.Cache.OpenFiles.OpenAsync(attributes, request.Abandoned);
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

    /// <summary>Makes a handle for an open file. Appends bypass the page cache, which would split them and put them at a stale offset.</summary>
    private FuseFile Register(FuseFile file, OpenFile open, KernelInode inode, InodeAttributes attributes)
    {
        ulong handle = (_lastHandle += 4) | (file.Flags.HasFlag(OpenFlags.Append) ? IsDirect : 0)
            | ((file.Flags & (OpenFlags.WriteOnly | OpenFlags.ReadWrite)) == 0 ? 0 : IsWriter);
        var bits = file.Flags.HasFlag(OpenFlags.Append) ? FileBits.DirectIo
            : inode.PagesOfNs == attributes.ChangeTimeNs ? FileBits.KeepCache
            : default;
        _open.Add(handle, (open, inode));
        Writers += (int)(handle & IsWriter);
        inode.PagesOfNs = bits == FileBits.DirectIo && inode.PagesOfNs != 0 ? inode.PagesOfNs : attributes.ChangeTimeNs;
        return file with { Handle = handle, Bits = bits };
    }

    private void Close(FuseFile file)
    {
        fs.Cache.OpenFiles.Close(this[file].File);
        _open.Remove(file.Handle);
        Writers -= Writes(file) ? 1 : 0;
    }
}
