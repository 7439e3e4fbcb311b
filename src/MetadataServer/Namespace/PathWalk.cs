using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Linux's path resolution, one inode at a time. The source is walked first and then the target, each to the inode
/// that it names or, where the operation is about a name, to the directory of its last component.
/// </summary>
internal static class PathWalk
{
    public static bool StopsAtParent(FsOperation operation) => operation >= FsOperation.Create && operation != FsOperation.Link;

    /// <summary>Starts absolute paths at the root, so that every path is relative from here on.</summary>
    public static FsRequest Anchor(FsRequest request) =>
        IsAbsolute(request.Source) || IsAbsolute(request.Target)
            ? request with { Source = Anchor(request.Source), Target = Anchor(request.Target) }
            : request;

    public static bool IsDone(FsRequest request) => SourceIsDone(request) && (!request.HasTarget || IsAtParent(request.Target));

    /// <summary>The inode whose host must run the next step.</summary>
    public static InodeKey NextKey(FsRequest request)
    {
        bool atTarget = IsDone(request) ? request.Operation == FsOperation.Link : SourceIsDone(request);
        var cursor = atTarget ? request.Target : request.Source;
        return cursor.IsAtLink ? cursor.Link : cursor.Start;
    }

    public static Inquiry NextInquiry(FsRequest request, Intent intent) => new(NextKey(request), NextKind(request), intent);

    public static RequestKind NextKind(FsRequest request) => !request.IsChange || !IsDone(request) ? RequestKind.Lookup : request.Operation switch
    {
        FsOperation.Unlink or FsOperation.RemoveDirectory => RequestKind.Unlink,
        FsOperation.Link => RequestKind.Link,
        FsOperation.Rename => RequestKind.Rename,
        _ => RequestKind.Modify,
    };

    /// <summary>Returns the request one step further on, or the reply that ends it.</summary>
    public static async ValueTask<(FsRequest Request, FsReply? Reply)> StepAsync(Visit visit, HeldInode inode, FsRequest request)
    {
        bool atTarget = SourceIsDone(request);
        var cursor = atTarget ? request.Target : request.Source;
        var (next, errno) = cursor.IsAtLink
            ? Expand(cursor, inode.Row)
            : await DescendAsync(visit, inode, cursor, followLast: request.Has(RequestFlags.Follow));
        return errno != Errno.Ok ? (request, new FsReply(errno))
            : (atTarget ? request with { Target = next } : request with { Source = next }, null);
    }

    private static bool SourceIsDone(FsRequest request) =>
        StopsAtParent(request.Operation) ? IsAtParent(request.Source) : request.Source is { IsAtLink: false, Path.IsEmpty: true };

    private static bool IsAtParent(WalkCursor cursor) => !cursor.IsAtLink && new Component(cursor.Path).IsLast;

    private static bool IsAbsolute(WalkCursor cursor) => !cursor.IsAtLink && cursor.Path.Span is [(byte)'/', ..];

    private static WalkCursor Anchor(WalkCursor cursor) =>
        IsAbsolute(cursor) ? cursor with { Start = InodeKey.Root, Path = cursor.Path.TrimStart((byte)'/') } : cursor;

    private static (WalkCursor, Errno) Expand(WalkCursor cursor, InodeRow link) =>
        (Anchor(cursor with { Path = (byte[])[.. link.LinkText.Span, .. cursor.Path.Span], Link = default }), Errno.Ok);

    private static async ValueTask<(WalkCursor, Errno)> DescendAsync(Visit visit, HeldInode directory, WalkCursor cursor, bool followLast)
    {
        var component = new Component(cursor.Path);
        if (!directory.Row.IsDirectory || component.IsTooLong)
        {
            return (cursor, directory.Row.IsDirectory ? Errno.ENAMETOOLONG : Errno.ENOTDIR);
        }

        if (!component.IsOrdinary)
        {
            return (cursor with { Start = component.IsDotDot ? directory.Row.Parent : directory.Key, Path = component.Rest }, Errno.Ok);
        }

        return await visit.LookUpAsync(directory, component.Name) switch
        {
            null => (cursor, Errno.ENOENT),
            { Kind: RowKind.Symlink } link when component.HasSlash || followLast => cursor.LinksFollowed >= RequestRules.MaxLinksFollowed
                ? (cursor, Errno.ELOOP)
                : (cursor with { Link = link.Child, Path = component.After, LinksFollowed = (byte)(cursor.LinksFollowed + 1) }, Errno.Ok),
            { IsDirectory: false } when component.HasSlash => (cursor, Errno.ENOTDIR),
            var entry => (cursor with { Start = entry.Child, Path = component.Rest }, Errno.Ok),
        };
    }
}
