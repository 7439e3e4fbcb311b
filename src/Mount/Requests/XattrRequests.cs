using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Extended attributes.</summary>
internal sealed class XattrRequests(MountedFileSystem fs)
{
    private const int ShortSetXattrInBytes = 8;

    public ValueTask SetAsync(FuseRequest request)
    {
        var set = fs.Handshake.Has(InitFlags.SetXattrExt) ? request.Read<SetXattrIn>() : request.Read<SetXattrIn>(ShortSetXattrInBytes);
        var name = request.ReadName();
        return ChangeAsync(request, name, new SetXattr(fs.At(request.Node), name, request.Rest)
        {
            MustBeNew = set.Flags.HasFlag(XattrFlags.Create),
            MustExist = set.Flags.HasFlag(XattrFlags.Replace),
        });
    }

    public ValueTask RemoveAsync(FuseRequest request)
    {
        var name = request.ReadName();
        return ChangeAsync(request, name, new RemoveXattr(fs.At(request.Node), name));
    }

    public async ValueTask GetAsync(FuseRequest request)
    {
        var (room, name) = (request.Read<GetXattrIn>().Size, request.ReadName());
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
            var shown = all.Where(attribute => IsStored(attribute.Name.Span) && (isRoot || !attribute.Name.Span.StartsWith("trusted."u8)));
            request.ReplyWithin(request.Read<GetXattrIn>().Size, [.. shown.SelectMany(attribute => attribute.Name.ToArray().Append((byte)0))]);
        }
    }

    /// <summary>
    /// Only these two namespaces are stored. ACLs and capabilities would be stored but not enforced. Refusing them here also saves a lookup,
    /// since the kernel asks for a file's capabilities before every write.
    /// </summary>
    private static bool IsStored(ReadOnlySpan<byte> name) => name.StartsWith("user."u8) || name.StartsWith("trusted."u8);

    private async ValueTask ChangeAsync(FuseRequest request, ReadOnlyMemory<byte> name, AttributesOperation change) =>
        request.Reply(IsStored(name.Span) ? (await fs.TryAsync(request, change)).Errno : Errno.EOPNOTSUPP);
}
