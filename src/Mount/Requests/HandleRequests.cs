using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>
/// The lookups by which the kernel opens a file handle, as for an NFS server: <c>.</c> finds an inode that the kernel has forgotten, and
/// <c>..</c> joins a directory to the tree again.
/// </summary>
internal sealed class HandleRequests(MountedFileSystem fs)
{
    /// <summary>Bounds a climb that renames keep from ending.</summary>
    private const int MaxDepth = 4096;

    private InodeKey Root => fs.Kernel[NodeIds.Root].Key;

    public async ValueTask LookUpAsync(FuseRequest request, bool wantsParent)
    {
        if (fs.Kernel.KeyOf(request.Node) is not { } key)
        {
            request.Reply(Errno.ESTALE);
            return;
        }

        var found = await fs.AskAsync(request, new Stat(key));
        found = found is not null && wantsParent && key != Root ? await fs.AskAsync(request, new Stat(found.Parent)) : found;
        if (found is { LinkCount: > 0 } && await IsShownAsync(request, found))
        {
            fs.Names.Reply(request, name: default, found, isLookup: true);
        }
        else
        {
            request.Reply(Errno.ESTALE);
        }
    }

    /// <summary>Whether the inode is at or below the mount's root. Only a directory knows its parent, so any other inode passes.</summary>
    private async ValueTask<bool> IsShownAsync(FuseRequest request, InodeAttributes inode)
    {
        if (inode.Kind != InodeKind.Directory || Root == InodeKey.Root)
        {
            return true;
        }

        var at = inode;
        for (int depth = 0; at is not null && at.Key != Root && at.Key != InodeKey.Root && depth < MaxDepth; depth++)
        {
            at = await fs.AskAsync(request, new Stat(at.Parent));
        }

        return at?.Key == Root;
    }
}
