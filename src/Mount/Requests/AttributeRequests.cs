using Bwmms.Protocol;

namespace Bwmms.Mount;

internal sealed class AttributeRequests(MountedFileSystem fs)
{
    private const int BlockBytes = 4096;
    private const int MustBeNew = 1;
    private const int MustExist = 2;

    public async ValueTask GetAsync(FuseRequest request, ulong node)
    {
        var inode = fs.Kernel[node];
        var (errno, found) = await fs.TryAsync(request, new Stat(inode.Key));

        // A directory or a pipe can still be open after its inode has gone. It then shows its last attributes, with no links.
        if ((errno == Errno.ESTALE && inode.Told is { } last ? last with { LinkCount = 0 } : found) is { } attributes)
        {
            var (stat, validFor) = fs.Kernel.Tell(inode, attributes, mayCache: true);
            request.Reply(stat, validFor);
        }
        else
        {
            request.Reply(errno);
        }
    }

    public async ValueTask SetAsync(FuseRequest request, ulong node, AttributeChanges changes)
    {
        if (await fs.AskAsync(request, new SetAttr(fs.At(node), changes)) is { } attributes)
        {
            request.Reply(fs.Kernel.Tell(fs.Kernel[node], attributes, mayCache: false).Attributes, TimeSpan.Zero);
        }
    }

    public async ValueTask ReadLinkAsync(FuseRequest request, ulong node)
    {
        if (await fs.AskAsync(request, new ReadLink(fs.At(node))) is { } text)
        {
            request.Reply(text.Bytes.Span);
        }
    }

    /// <summary>There is no limit on the number of inodes, which Linux expresses as inode counts of 0.</summary>
    public async ValueTask ReadSpaceAsync(FuseRequest request)
    {
        if (await fs.AskAsync(request, new StatFs(InodeKey.Root)) is { } space)
        {
            var (used, free) = (space.UsedBytes / BlockBytes, space.FreeBytes / BlockBytes);
            request.Reply(new StatVfs(BlockBytes, BlockBytes, used + free, free, free, 0, 0, 0, 0, 0, Limits.MaxNameBytes));
        }
    }

    public ValueTask SetExtendedAsync(FuseRequest request, ulong node, byte[] name, byte[] value, int flags) => ChangeExtendedAsync(
        request, name, new SetXattr(fs.At(node), name, value) { MustBeNew = (flags & MustBeNew) != 0, MustExist = (flags & MustExist) != 0 });

    public ValueTask RemoveExtendedAsync(FuseRequest request, ulong node, byte[] name) =>
        ChangeExtendedAsync(request, name, new RemoveXattr(fs.At(node), name));

    public async ValueTask GetExtendedAsync(FuseRequest request, ulong node, byte[] name, int room)
    {
        var (errno, all) = IsStored(name) ? await fs.TryAsync(request, new GetXattrs(fs.At(node))) : new(Errno.EOPNOTSUPP, null);
        if (all?.FirstOrDefault(attribute => attribute.Name.Span.SequenceEqual(name)) is { Name.IsEmpty: false } found)
        {
            request.ReplyWithin(room, found.Value.Span);
        }
        else
        {
            request.Reply(errno == Errno.Ok ? Errno.ENODATA : errno);
        }
    }

    public async ValueTask ListExtendedAsync(FuseRequest request, ulong node, int room)
    {
        bool isRoot = request.Caller.Uid == 0;
        if (await fs.AskAsync(request, new GetXattrs(fs.At(node))) is { } all)
        {
            var shown = all.Where(attribute => isRoot || attribute.Name.Span.StartsWith("user."u8));
            request.ReplyWithin(room, [.. shown.SelectMany(attribute => attribute.Name.ToArray().Append((byte)0))]);
        }
    }

    /// <summary>
    /// Only these two namespaces are stored. ACLs and capabilities would be stored but not enforced. Refusing them here also saves a lookup,
    /// since the kernel asks for a file's capabilities before every write.
    /// </summary>
    private static bool IsStored(ReadOnlySpan<byte> name) => name.StartsWith("user."u8) || name.StartsWith("trusted."u8);

    private async ValueTask ChangeExtendedAsync(FuseRequest request, byte[] name, AttributesOperation change) =>
        request.Reply(IsStored(name) ? (await fs.TryAsync(request, change)).Errno : Errno.EOPNOTSUPP);
}
