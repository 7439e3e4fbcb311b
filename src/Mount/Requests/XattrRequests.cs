using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Extended attributes, and the POSIX ACLs that travel as such. The kernel enforces the ACLs.</summary>
internal sealed class XattrRequests(MountedFileSystem fs)
{
    private const int ShortSetXattrInBytes = 8;

    public ValueTask SetAsync(FuseRequest request)
    {
        var set = fs.Handshake.Has(InitFlags.SetXattrExt) ? request.Read<SetXattrIn>() : request.Read<SetXattrIn>(ShortSetXattrInBytes);
        var name = request.ReadName();
        if (IsAcl(name.Span))
        {
            bool clearsSetGid = set.SetXattrFlags.HasFlag(SetXattrFlags.AclKillSgid);
            return fs.AnswerAsync(request, new SetAcl(fs.At(request.Node), !IsAccessAcl(name.Span), request.Rest) { ClearsSetGid = clearsSetGid });
        }

        return ChangeAsync(request, name, new SetXattr(fs.At(request.Node), name, request.Rest)
        {
            MustBeNew = set.Flags.HasFlag(XattrFlags.Create),
            MustExist = set.Flags.HasFlag(XattrFlags.Replace),
        });
    }

    public ValueTask RemoveAsync(FuseRequest request)
    {
        var name = request.ReadName();
        return IsAcl(name.Span)
            ? fs.AnswerAsync(request, new SetAcl(fs.At(request.Node), !IsAccessAcl(name.Span), Value: default))
            : ChangeAsync(request, name, new RemoveXattr(fs.At(request.Node), name));
    }

    public async ValueTask GetAsync(FuseRequest request)
    {
        var (room, name) = (request.Read<GetXattrIn>().Size, request.ReadName());
        if (IsAcl(name.Span))
        {
            await GetAclAsync(request, name, room);
            return;
        }

        var (errno, all) = IsStored(name.Span) ? await fs.TryAsync(request, new GetXattrs(fs.At(request.Node))) : new(Errno.EOPNOTSUPP, null);
        if (all?.Find(name.Span) is { } value)
        {
            request.ReplyWithin(room, value.Span);
        }
        else
        {
            request.Reply(errno == Errno.Ok ? Errno.ENODATA : errno);
        }
    }

    public async ValueTask ListAsync(FuseRequest request)
    {
        bool isRoot = request.Caller.Uid == 0;
        if (await fs.AskAsync(request, new GetXattrs(fs.At(request.Node))) is { } all)
        {
            var shown = all.Where(attribute => IsAcl(attribute.Name.Span) || (isRoot ? IsStored(attribute.Name.Span) : IsUsers(attribute.Name.Span)));
            request.ReplyWithin(request.Read<GetXattrIn>().Size, [.. shown.SelectMany(attribute => attribute.Name.ToArray().Append((byte)0))]);
        }
    }

    /// <summary>
    /// Besides ACLs, only these two namespaces are stored. Refusing the others here saves a lookup, since the kernel asks for a file's
    /// capabilities before every write.
    /// </summary>
    private static bool IsStored(ReadOnlySpan<byte> name) => IsUsers(name) || name.StartsWith("trusted."u8);

    private static bool IsUsers(ReadOnlySpan<byte> name) => name.StartsWith("user."u8);

    private static bool IsAccessAcl(ReadOnlySpan<byte> name) => name.SequenceEqual(PosixAcl.AccessName.Span);

    private static bool IsAcl(ReadOnlySpan<byte> name) => IsAccessAcl(name) || name.SequenceEqual(PosixAcl.DefaultName.Span);

    /// <summary>The mode is read before and after the ACL, so that an old mode is never put into a new ACL.</summary>
    private async ValueTask GetAclAsync(FuseRequest request, ReadOnlyMemory<byte> name, int room)
    {
        var inode = fs.Kernel[request.Node];
        var (errno, before) = await fs.TryAsync(request, new Stat(inode.Key));
        while (before is { HasExtras: true })
        {
            if (await fs.AskAsync(request, new GetXattrs(inode.Key)) is not { } all
                || await fs.AskAsync(request, new Stat(inode.Key)) is not { } after)
            {
                return;
            }

            if (PosixAcl.Parse(all.Find(name.Span)) is not { } acl)
            {
                break;
            }

            if (after.Mode == before.Mode)
            {
                inode.AclsOfNs = before.ChangeTimeNs;
                request.ReplyWithin(room, IsAccessAcl(name.Span) ? acl.WithMode(after.Mode) : acl.Bytes.Span);
                return;
            }

            before = after;
        }

        // The kernel also caches that there is none. An inode that has gone has none, and an error would deny access to it.
        inode.AclsOfNs = before?.ChangeTimeNs;
        request.Reply(errno is Errno.Ok or Errno.ESTALE ? Errno.ENODATA : errno);
    }

    private async ValueTask ChangeAsync(FuseRequest request, ReadOnlyMemory<byte> name, AttributesOperation change) =>
        request.Reply(IsStored(name.Span) ? (await fs.TryAsync(request, change)).Errno : Errno.EOPNOTSUPP);
}
