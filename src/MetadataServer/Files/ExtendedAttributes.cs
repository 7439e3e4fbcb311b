using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

internal static class ExtendedAttributes
{
    /// <summary>Names and values of one inode together. They are written with every change to it.</summary>
    public const int MaxBytes = 16 << 10;

    private const int OverheadBytes = 16;

    public static FsReply Run(Transaction transaction, InodeRow row, FsRequest request)
    {
        var extras = Extras.Of(row);
        if (!request.IsChange)
        {
            return new FsReply(Errno.Ok) { File = new FileResults { ExtendedAttributes = extras.Attributes } };
        }

        bool sets = request.Operation == OpCode.SetExtendedAttribute;
        var others = Array.FindAll(extras.Attributes, attribute => !attribute.Name.Span.SequenceEqual(request.Data.Span));
        bool exists = others.Length < extras.Attributes.Length;
        extras = extras with { Attributes = sets ? [.. others, new(request.Data, request.File.Value)] : others };
        return request.Data.Length is 0 or > Limits.MaxNameBytes ? new FsReply(Errno.ERANGE)
            : exists && request.Has(RequestFlags.NoReplace) ? new FsReply(Errno.EEXIST)
            : !exists && (!sets || request.Has(RequestFlags.MustExist)) ? new FsReply(Errno.ENODATA)
            : extras.Attributes.Sum(attribute => attribute.Name.Length + attribute.Value.Length + OverheadBytes) > MaxBytes
                ? new FsReply(Errno.ENOSPC)
            : transaction.Commit(extras.Into(row) with { ChangeTimeNs = transaction.NowNs });
    }
}
