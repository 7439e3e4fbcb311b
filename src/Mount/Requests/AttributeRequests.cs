using Bwmms.Protocol;

namespace Bwmms.Mount;

internal sealed class AttributeRequests(MountedFileSystem fs)
{
    private const int BlockBytes = 4096;
    private const int MustBeNew = 1;
    private const int MustExist = 2;

    public async ValueTask GetAsync(FuseRequest request, ulong node)
    {
        var (inode, reply) = (fs.Kernel[node], await fs.AskAsync(fs.About(OpCode.Stat, node)));

        // A directory or a pipe can be open after it has gone.
        if ((reply.Errno == Errno.ESTALE && inode.Told is { } last ? last with { LinkCount = 0 } : reply.Attributes) is { } attributes)
        {
            var (stat, validFor) = fs.Kernel.Tell(inode, attributes, mayCache: true);
            request.Reply(stat, validFor);
        }
        else
        {
            request.Reply(reply.Errno);
        }
    }

    public async ValueTask SetAsync(FuseRequest request, ulong node, AttributeChanges changes)
    {
        if (await fs.AskAsync(request, fs.About(OpCode.SetAttributes, node) with { Changes = changes }) is { } reply)
        {
            request.Reply(fs.Kernel.Tell(fs.Kernel[node], reply.Attributes!, mayCache: false).Attributes, TimeSpan.Zero);
        }
    }

    public async ValueTask ReadLinkAsync(FuseRequest request, ulong node)
    {
        if (await fs.AskAsync(request, fs.About(OpCode.ReadLink, node)) is { } reply)
        {
            request.Reply(reply.Data.Span);
        }
    }

    /// <summary>Inodes have no limit of their own, which Linux says with zeros.</summary>
    public async ValueTask ReadSpaceAsync(FuseRequest request)
    {
        if (await fs.AskAsync(request, FsRequest.For(OpCode.ReadSpace, InodeKey.Root)) is { File: var space })
        {
            var (used, free) = (space.UsedBytes / BlockBytes, space.FreeBytes / BlockBytes);
            request.Reply(new StatVfs(BlockBytes, BlockBytes, used + free, free, free, 0, 0, 0, 0, 0, Limits.MaxNameBytes));
        }
    }

    /// <summary>With no value it removes the attribute.</summary>
    public async ValueTask SetExtendedAsync(FuseRequest request, ulong node, byte[] name, byte[]? value, int flags)
    {
        var change = fs.About(value is null ? OpCode.RemoveExtendedAttribute : OpCode.SetExtendedAttribute, node) with
        {
            Data = name,
            File = new FileArguments { Value = value },
            Flags = ((flags & MustBeNew) == 0 ? 0 : RequestFlags.NoReplace) | ((flags & MustExist) == 0 ? 0 : RequestFlags.MustExist),
        };
        request.Reply(IsStored(name) ? (await fs.AskAsync(change)).Errno : Errno.EOPNOTSUPP);
    }

    public async ValueTask GetExtendedAsync(FuseRequest request, ulong node, byte[] name, int room)
    {
        var reply = IsStored(name) ? await fs.AskAsync(fs.About(OpCode.ReadExtendedAttributes, node)) : new FsReply(Errno.EOPNOTSUPP);
        if (reply.File.ExtendedAttributes.FirstOrDefault(attribute => attribute.Name.Span.SequenceEqual(name)) is { Name.IsEmpty: false } found)
        {
            request.ReplyWithin(room, found.Value.Span);
        }
        else
        {
            request.Reply(reply.Errno == Errno.Ok ? Errno.ENODATA : reply.Errno);
        }
    }

    public async ValueTask ListExtendedAsync(FuseRequest request, ulong node, int room)
    {
        bool isRoot = request.Caller.Uid == 0;
        if (await fs.AskAsync(request, fs.About(OpCode.ReadExtendedAttributes, node)) is { } reply)
        {
            var shown = reply.File.ExtendedAttributes.Where(attribute => isRoot || attribute.Name.Span.StartsWith("user."u8));
            request.ReplyWithin(room, [.. shown.SelectMany(attribute => attribute.Name.ToArray().Append((byte)0))]);
        }
    }

    /// <summary>Access lists and capabilities would be stored and not obeyed. The kernel also asks for the latter before every write.</summary>
    private static bool IsStored(ReadOnlySpan<byte> name) => name.StartsWith("user."u8) || name.StartsWith("trusted."u8);
}
