using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Mount;

internal sealed class AttributeRequests(MountedFileSystem fs)
{
    private const int BlockBytes = Limits.BlockBytes;

    // Linux stamps files by a clock that advances in ticks of up to this long.
    private static readonly TimeSpan LongestTick = TimeSpan.FromMilliseconds(10);

    public async ValueTask GetAsync(FuseRequest request)
    {
        var (inode, isForContents) = (fs.Kernel[request.Node], request.Read<GetAttrIn>().GetAttrFlags.HasFlag(GetAttrFlags.Fh));
        inode.AclsOfNs = null;
        var (errno, found) = await fs.TryAsync(request, new Stat(inode.Key));
        bool sawMappings = false;

        // The kernel ignores an answer that a drop has overtaken, so what the kernel needs to know must not wait.
        if (isForContents && found?.Size == inode.Told?.Size)
        {
            await inode.Pages.Dropped.UnlessAbandoned(request.Abandoned);
        }
        else if (inode.MayHideData && found?.ChangeTimeNs == inode.Told!.ChangeTimeNs)
        {
            await inode.Pages.DropAsync().UnlessAbandoned(request.Abandoned);
            (errno, found) = await fs.TryAsync(request, new Stat(inode.Key));
            sawMappings = true;
        }

        IReadOnlyList<ExtendedAttribute>? extended = [];
        if (found is not null && FarTimes.AreIn(found) && (extended = await fs.AskAsync(request, new GetXattrs(inode.Key))) is null)
        {
            return;
        }

        // A directory or a pipe can still be open after its inode has gone. It then shows its last attributes, with no links.
        if ((errno == Errno.ESTALE && inode.Told is { } last ? last with { LinkCount = 0 } : found) is { } attributes)
        {
            var told = FarTimes.Restore(fs.Kernel.Tell(inode, attributes, mayCache: true), inode.Told!, extended);

            // An answer that could not wait for the mappings' pages counts a block for them.
            request.Reply(inode.MayHideData && !sawMappings ? told with { Attr = told.Attr with { Blocks = BlockBytes / 512 } } : told);
        }
        else
        {
            request.Reply(errno);
        }
    }

    public async ValueTask SetAsync(FuseRequest request)
    {
        var (inode, set) = (fs.Kernel[request.Node], request.Read<SetAttrIn>());
        var change = set.ToOperation(inode.Key);
        foreach (var farTime in FarTimes.Before(change, set))
        {
            if (await fs.AskAsync(request, farTime) is null)
            {
                return;
            }
        }

        if (FindUnchanged(inode, change.Attributes) is { } unchanged)
        {
            request.Reply(fs.Kernel.Tell(inode, unchanged, mayCache: false));
            return;
        }

        var tickEnds = fs.Cache.Node.In(LongestTick);
        var (errno, changed) = await fs.TryAsync(request, change);
        inode.TickEnds = errno == Errno.Ok ? tickEnds : null;

        // Nobody else can see a directory or a pipe that has gone, so the change is made here. At a close-to-open site the kernel may have
        // come by an old name, and ESTALE makes it look again.
        if (errno == Errno.ESTALE && inode.Told is { Kind: not InodeKind.File } last
            && (last.LinkCount == 0 || fs.Cache.Upstream.EndpointKind != EndpointKind.CloseToOpenEdge))
        {
            changed = Change(last, change.Attributes);
        }

        if (changed is null)
        {
            request.Reply(errno);
            return;
        }

        request.Reply(fs.Kernel.Tell(inode, changed, mayCache: false));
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

    /// <summary>
    /// Returns the attributes if the call would leave all of them as they are. That is so if it sets the owner or the mode that the inode has, in
    /// the tick of its last change: as on a local file system, not even the change time then moves. Programs that copy files make such calls.
    /// </summary>
    private InodeAttributes? FindUnchanged(KernelInode inode, AttributeChanges changes) =>
        inode.TickEnds is { HasPassed: false } && changes is { Size: null, AccessTimeNs: null, ModifyTimeNs: null }
        && fs.Cache.Inodes.Find(inode.Key) is { Pending: null } file && file.Serves(LockMode.S) && file.Attributes is var now
        && now.Mode == now.ModeWithoutSetId
        && (changes.Mode ?? now.Mode, changes.Uid ?? now.Uid, changes.Gid ?? now.Gid) == (now.Mode, now.Uid, now.Gid)
            ? now
            : null;

    private InodeAttributes Change(InodeAttributes removed, AttributeChanges changes) => removed with
    {
        LinkCount = 0,
        Mode = changes.Mode ?? removed.Mode,
        Uid = changes.Uid ?? removed.Uid,
        Gid = changes.Gid ?? removed.Gid,
        AccessTimeNs = changes.AccessTimeNs ?? removed.AccessTimeNs,
        ModifyTimeNs = changes.ModifyTimeNs ?? removed.ModifyTimeNs,
        ChangeTimeNs = Math.Max(removed.ChangeTimeNs + 1, fs.Cache.Node.Clock.UnixTimeNs()),
    };
}
