using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Mount;

internal sealed class AttributeRequests(MountedFileSystem fs)
{
    private const int BlockBytes = Limits.BlockBytes;

    public async ValueTask GetAsync(FuseRequest request)
    {
        var (inode, isForContents) = (fs.Kernel[request.Node], request.Read<GetAttrIn>().GetAttrFlags.HasFlag(GetAttrFlags.Fh));
        var (errno, found) = await fs.TryAsync(request, new Stat(inode.Key));

        // The kernel ignores an answer that a drop has overtaken, so what the kernel needs to know must not wait.
        if (isForContents && found?.Size == inode.Told?.Size)
        {
            await inode.Pages.Dropped.UnlessAbandoned(request.Abandoned);
        }
        else if (inode.MayHideData && found?.ChangeTimeNs == inode.Told!.ChangeTimeNs)
        {
            inode.Pages.Drop();
            await inode.Pages.Dropped.UnlessAbandoned(request.Abandoned);
            (errno, found) = await fs.TryAsync(request, new Stat(inode.Key));
        }

        // A directory or a pipe can still be open after its inode has gone. It then shows its last attributes, with no links.
        if ((errno == Errno.ESTALE && inode.Told is { } last ? last with { LinkCount = 0 } : found) is { } attributes)
        {
            request.Reply(fs.Kernel.Tell(inode, attributes, mayCache: true));
        }
        else
        {
            request.Reply(errno);
        }
    }

    public async ValueTask SetAsync(FuseRequest request)
    {
        if (await fs.AskAsync(request, request.Read<SetAttrIn>().ToOperation(fs.At(request.Node))) is { } attributes)
        {
            request.Reply(fs.Kernel.Tell(fs.Kernel[request.Node], attributes, mayCache: false));
        }
    }

    public async ValueTask ReadLinkAsync(FuseRequest request)
    {
        if (await fs.AskAsync(request, new ReadLink(fs.At(request.Node))) is { } text)
        {
            request.ReplyBytes(text.Bytes.Span);
        }
    }

    /// <summary>There is no limit on the number of inodes, which Linux expresses as inode counts of 0.</summary>
    public async ValueTask ReadSpaceAsync(FuseRequest request)
    {
        if (await fs.AskAsync(request, new StatFs(InodeKey.Root)) is { } space)
        {
            var (used, free) = (space.UsedBytes / BlockBytes, space.FreeBytes / BlockBytes);
            request.Reply(new StatFsOut(used + free, free, free, Files: 0, FFree: 0, BlockBytes, Limits.MaxNameBytes, BlockBytes));
        }
    }
}
