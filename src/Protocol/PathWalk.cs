using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>
/// Linux's path resolution, one inode at a time, for servers and caches alike. The source is walked first and then the target, each to the inode
/// that it names or, where the operation is about a name, to the directory of its last component.
/// </summary>
internal static class PathWalk
{
    public static bool StopsAtParent(OpCode operation) =>
        operation is >= OpCode.Create and <= OpCode.Rename and not OpCode.Link;

    /// <summary>
    /// Starts absolute paths at the root, so that every path is relative from here on. A frozen version is served by the
    /// host of its file, so its key becomes the file's.
    /// </summary>
    public static FsRequest Anchor(FsRequest request) =>
        IsAbsolute(request.Target) ? request with { Source = Anchor(request.Source), Target = Anchor(request.Target) }
        : IsAbsolute(request.Source) ? request with { Source = Anchor(request.Source) }
        : request.Source is { Start: { Version: > 0 } frozen, Path.IsEmpty: true } ? request with
        {
            Source = request.Source with { Start = frozen with { Version = 0 } },
            File = request.File with { Version = frozen.Version },
        }
        : request;

    public static bool IsDone(FsRequest request) => SourceIsDone(request) && (!request.HasTarget || IsDone(request.Target, stopsAtParent: true));

    /// <summary>The inode whose host must run the next step.</summary>
    public static InodeKey NextKey(FsRequest request)
    {
        bool atTarget = IsDone(request) ? request.Operation == OpCode.Link : SourceIsDone(request);
        var cursor = atTarget ? request.Target : request.Source;
        return cursor.IsAtLink ? cursor.Link : cursor.Start;
    }

    public static Inquiry NextInquiry(FsRequest request, Intent intent) => new(NextKey(request), NextKind(request), intent);

    public static RequestKind NextKind(FsRequest request) => !request.IsChange || !IsDone(request) ? RequestKind.Lookup : request.Operation switch
    {
        OpCode.Unlink or OpCode.RemoveDirectory => RequestKind.Unlink,
        OpCode.Link => RequestKind.Link,
        OpCode.Rename => RequestKind.Rename,
        _ => RequestKind.Modify,
    };

    /// <summary>The name that the next step must look up in its inode; empty if it needs none.</summary>
    public static ReadOnlyMemory<byte> NextName(FsRequest request, bool isDirectory) =>
        isDirectory && NextCursor(request) is { IsAtLink: false } cursor && new Component(cursor.Path) is { IsOrdinary: true, IsTooLong: false } next
            ? next.Name
            : default;

    /// <summary>Returns the request one step further on, or the result that ends it.</summary>
    public static (FsRequest Request, Errno Errno) Step(FsRequest request, in Stop stop)
    {
        var (next, errno) = Step(NextCursor(request), stop, request.Has(RequestFlags.Follow));
        return (errno != Errno.Ok ? request : SourceIsDone(request) ? request with { Target = next } : request with { Source = next }, errno);
    }

    public static (WalkCursor Cursor, Errno Errno) Step(in WalkCursor cursor, in Stop stop, bool followLast) =>
        cursor.IsAtLink ? (Expand(cursor, stop.LinkText), Errno.Ok) : Descend(cursor, stop, followLast);

    public static bool IsDone(in WalkCursor cursor, bool stopsAtParent) =>
        !cursor.IsAtLink && (stopsAtParent ? new Component(cursor.Path).IsLast : cursor.Path.IsEmpty);

    /// <summary>An inode that the walk itself found has gone. The client knows nothing of that key, so the walk starts again.</summary>
    public static bool LostItsWay(FsRequest request, Message outcome) =>
        outcome is FsReply { Errno: Errno.ESTALE, StaleKey: var key }
        && key with { Version = 0 } != request.Source.Start with { Version = 0 } && !(request.HasTarget && key == request.Target.Start);

    private static WalkCursor NextCursor(FsRequest request) => SourceIsDone(request) ? request.Target : request.Source;

    private static bool SourceIsDone(FsRequest request) => IsDone(request.Source, StopsAtParent(request.Operation));

    private static bool IsAbsolute(WalkCursor cursor) => !cursor.IsAtLink && cursor.Path.Span is [(byte)'/', ..];

    private static WalkCursor Anchor(WalkCursor cursor) =>
        IsAbsolute(cursor) ? cursor with { Start = InodeKey.Root, Path = cursor.Path.TrimStart((byte)'/') } : cursor;

    private static WalkCursor Expand(WalkCursor cursor, ReadOnlyMemory<byte> linkText) =>
        Anchor(cursor with { Path = (byte[])[.. linkText.Span, .. cursor.Path.Span], Link = default });

    private static (WalkCursor, Errno) Descend(WalkCursor cursor, in Stop stop, bool followLast)
    {
        var component = new Component(cursor.Path);
        if (!stop.IsDirectory || component.IsTooLong)
        {
            return (cursor, stop.IsDirectory ? Errno.ENAMETOOLONG : Errno.ENOTDIR);
        }

        if (!component.IsOrdinary)
        {
            return (cursor with { Start = component.IsDotDot ? stop.Parent : cursor.Start, Path = component.Rest }, Errno.Ok);
        }

        return stop.ChildKind switch
        {
            _ when stop.Child == default => (cursor, Errno.ENOENT),
            InodeKind.Symlink when component.HasSlash || followLast => cursor.LinksFollowed >= Limits.MaxLinksFollowed
                ? (cursor, Errno.ELOOP)
                : (cursor with { Link = stop.Child, Path = component.After, LinksFollowed = (byte)(cursor.LinksFollowed + 1) }, Errno.Ok),
            not InodeKind.Directory when component.HasSlash => (cursor, Errno.ENOTDIR),
            _ => (cursor with { Start = stop.Child, Path = component.Rest }, Errno.Ok),
        };
    }

    /// <summary>What a step needs to know of its inode, and of <see cref="NextName"/> in it.</summary>
    internal readonly record struct Stop(bool IsDirectory, InodeKey Parent, ReadOnlyMemory<byte> LinkText, InodeKey Child, InodeKind ChildKind);
}
