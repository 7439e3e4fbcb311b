using Bwmms.Protocol;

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
            request.Reply(new WriteOut(write.Size));
            DropIfUnlocked(write.Fh);
        }
    }

    public ValueTask AllocateAsync(FuseRequest request)
    {
        var range = request.Read<FallocateIn>();
        return fs.AnswerAsync(request, new Fallocate(fs.At(request.Node), (FallocateMode)range.Mode, range.Offset, range.Length));
    }

    /// <summary>On a contended file a request can be served with no lock, and then no revoke would come to drop its pages.</summary>
    private void DropIfUnlocked(ulong handle)
    {
        if (fs.Cache.IsOn && fs.Files[handle] is { IsDirect: false } file && !file.Open.Cached.Allows(LockMode.S))
        {
            file.Inode.Pages.Drop();
        }
    }
}
