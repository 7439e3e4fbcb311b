using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Mount;

/// <summary>The contents of open files.</summary>
internal sealed class ContentRequests(MountedFileSystem fs)
{
    public async ValueTask ReadAsync(FuseRequest request)
    {
        var wanted = request.Read<ReadIn>();
        if (await fs.AskAsync(request, new Read(fs.At(request.Node), wanted.Offset, wanted.Size)) is { } read)
        {
            request.ReplyBytes(read.Bytes.Span);
            DropIfUnlocked(wanted.Fh);
        }
    }

    /// <summary>
    /// An append ignores the kernel's offset, which is only where the kernel last knew the file to end. The kernel clears set-id bits only for
    /// writes through its page cache, so for direct writes this method does.
    /// </summary>
    public async ValueTask WriteAsync(FuseRequest request)
    {
        var (write, file) = (request.Read<WriteIn>(), fs.At(request.Node));
        bool appends = write.Flags.HasFlag(OpenFlags.Append) && !write.WriteFlags.HasFlag(WriteFlags.Cache);
        if (fs.Files[write.Fh].IsDirect && request.Caller.Uid != 0
            && (await fs.TryAsync(request, new Stat(file))).Value is { } found && found.Mode != found.ModeWithoutSetId
            && await fs.AskAsync(request, new SetAttr(file, new() { Mode = found.ModeWithoutSetId })) is null)
        {
            return;
        }

        if (await fs.AskAsync(request, Write.At(file, appends ? null : write.Offset, request.Rest)) is not null)
        {
            fs.Kernel[request.Node].NoteGrowth(write.Offset + write.Size);
            if (fs.Files[write.Fh] is { IsDirect: true } open && await EndDirectWriteAsync(request, open, write.Flags) is not Errno.Ok and var failed)
            {
                request.Reply(failed);
                return;
            }

            if (request.Reply(new WriteOut(write.Size)))
            {
                DropIfUnlocked(write.Fh);
            }
        }
    }

    public async ValueTask AllocateAsync(FuseRequest request)
    {
        var range = request.Read<FallocateIn>();
        var allocate = new Fallocate(fs.At(request.Node), (FallocateMode)range.Mode, range.Offset, range.Length);
        if (await fs.AskAsync(request, allocate) is not null)
        {
            fs.Kernel[request.Node].NoteGrowth(allocate.Mode == FallocateMode.Grow ? range.Offset + range.Length : 0);
            request.Reply(Errno.Ok);
        }
    }

    /// <summary>Many programs look for holes in every file, so the servers are asked only about a sparse one.</summary>
    public async ValueTask SeekAsync(FuseRequest request)
    {
        var (wanted, inode) = (request.Read<SeekIn>(), fs.Kernel[request.Node]);
        var seek = new Seek(inode.Key, wanted.Offset, FindsHole: wanted.Whence == Whence.Hole);
        if (await fs.AskAsync(request, new Stat(inode.Key)) is not { } file)
        {
            return;
        }

        if (file.SparseBytes is not null && inode.Pages.Mappable > 0)
        {
            // A change that is still in a mapping must not be taken for a hole.
            await inode.Pages.DropAsync().UnlessAbandoned(request.Abandoned);
        }

        var (errno, found) = file.SparseBytes is null ? SeekWithoutHoles(seek, file.Size) : await fs.TryAsync(request, seek);
        (errno, found) = errno == Errno.EOPNOTSUPP ? SeekWithoutHoles(seek, file.Size) : new(errno, found);
        if (found is null)
        {
            request.Reply(errno);
            return;
        }

        request.Reply(new SeekOut(found.Offset));
    }

    /// <summary>
    /// Does what the kernel does only for writes through its page cache: it keeps other descriptors' pages right, and it honours <c>O_SYNC</c>.
    /// </summary>
    private static async ValueTask<Errno> EndDirectWriteAsync(FuseRequest request, KernelFile file, OpenFlags flags)
    {
        if (file is { Appends: false, Inode.Pages.Users: > 0 })
        {
            await file.Inode.Pages.DropAsync().UnlessAbandoned(request.Abandoned);
        }

        return flags.HasFlag(OpenFlags.DSync) ? await file.Open.SyncAsync(request.Abandoned) : Errno.Ok;
    }

    /// <summary>It is always allowed to report no holes. That is also the answer when a server of release 0.1.0 hosts the file.</summary>
    private static Result<Position> SeekWithoutHoles(Seek seek, long size) =>
        seek.Offset < 0 || seek.Offset >= size ? new(Errno.ENXIO, null) : new(Errno.Ok, new Position(seek.FindsHole ? size : seek.Offset));

    /// <summary>On a contended file a request can be served with no lock, and then no revoke would come to drop its pages.</summary>
    private void DropIfUnlocked(ulong handle)
    {
        if (fs.Cache.IsOn && fs.Files[handle] is { IsDirect: false } file && !file.Open.Cached.Allows(LockMode.S))
        {
            file.Inode.Pages.Drop();
        }
    }
}
