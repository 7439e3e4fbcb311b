using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>Linux's path resolution, one inode at a time, shared by servers and caches.</summary>
/// <remarks>
/// 1. <see cref="NextKey"/> names the inode of the next step, and <see cref="NextName"/> the name to look up in it.
/// 2. The caller looks that name up, and passes what it found to <c>Step</c>, which returns the operation with a shorter path.
///
/// The source is walked first, and then the target. Each walk ends at the inode that the path names or, for an operation on a name, at that
/// name's directory. An operation thus carries its own progress, and another server can continue it.
/// </remarks>
internal static class PathWalk
{
    /// <summary>
    /// Starts absolute paths at the root, so that every path is relative from here on. A frozen version is served by its file's host, so its
    /// key is split into the file's key and <see cref="Operation.Version"/>.
    /// </summary>
    public static Operation Anchor(Operation operation) =>
        operation.HasTarget && IsAbsolute(operation.Target) ? operation with { Source = Anchor(operation.Source), Target = Anchor(operation.Target) }
        : IsAbsolute(operation.Source) ? operation with { Source = Anchor(operation.Source) }
        : operation.Source is { Start: { Version: > 0 } frozen, Path.IsEmpty: true }
            ? operation with { Source = operation.Source with { Start = frozen with { Version = 0 } }, Version = frozen.Version }
        : operation;

    public static bool IsDone(Operation operation) =>
        SourceIsDone(operation) && (!operation.HasTarget || IsDone(operation.Target, stopsAtParent: true));

    /// <summary>The inode whose host must run the next step.</summary>
    public static InodeKey NextKey(Operation operation)
    {
        // An operation on a name ends at that name's directory: a link at its target's, and a rename at its source's.
        bool atTarget = IsDone(operation) ? !operation.StopsAtParent && operation.HasTarget : SourceIsDone(operation);
        var cursor = atTarget ? operation.Target : operation.Source;
        return cursor.IsAtLink ? cursor.Link : cursor.Start;
    }

    public static Inquiry NextInquiry(Operation operation, Intent intent) => new(NextKey(operation), NextKind(operation), intent);

    public static RequestKind NextKind(Operation operation) =>
        !operation.IsChange || !IsDone(operation) ? RequestKind.Lookup
        : operation.Changes(Effects.RemovesName) ? (operation.HasTarget ? RequestKind.Rename : RequestKind.Unlink)
        : operation.HasTarget ? RequestKind.Link
        : RequestKind.Modify;

    /// <summary>The name that the next step must look up in its inode; empty if it needs none.</summary>
    public static ReadOnlyMemory<byte> NextName(Operation operation, bool isDirectory) =>
        isDirectory && NextCursor(operation) is { IsAtLink: false } cursor
        && new Component(cursor.Path) is { IsOrdinary: true, IsTooLong: false } next
            ? next.Name
            : default;

    /// <summary>Returns the operation one step further on, or the errno that ends the walk.</summary>
    public static (Operation Operation, Errno Errno) Step(Operation operation, in Stop stop)
    {
        var (next, errno) = Step(NextCursor(operation), stop, operation.FollowsLink);
        return (errno != Errno.Ok ? operation : SourceIsDone(operation) ? operation with { Target = next } : operation with { Source = next }, errno);
    }

    public static (WalkCursor Cursor, Errno Errno) Step(in WalkCursor cursor, in Stop stop, bool followLast) =>
        cursor.IsAtLink ? (Expand(cursor, stop.LinkText), Errno.Ok) : Descend(cursor, stop, followLast);

    public static bool IsDone(in WalkCursor cursor, bool stopsAtParent) =>
        !cursor.IsAtLink && (stopsAtParent ? new Component(cursor.Path).IsLast : cursor.Path.IsEmpty);

    /// <summary>
    /// Whether the answer is ESTALE for an inode that the walk found, and not for a key that the client gave. The walk has then lost a race
    /// with a removal. The client knows nothing of that key, so the caller must walk again instead of returning the error.
    /// </summary>
    public static bool MetRemovedInode(Operation operation, Message outcome) =>
        outcome is FsReply { Errno: Errno.ESTALE, StaleKey: var key }
        && key with { Version = 0 } != operation.Source.Start with { Version = 0 } && !(operation.HasTarget && key == operation.Target.Start);

    private static WalkCursor NextCursor(Operation operation) => SourceIsDone(operation) ? operation.Target : operation.Source;

    private static bool SourceIsDone(Operation operation) => IsDone(operation.Source, operation.StopsAtParent);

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

    /// <summary>What one step needs to know about its inode, and about the child that <see cref="NextName"/> leads to.</summary>
    internal readonly record struct Stop(bool IsDirectory, InodeKey Parent, ReadOnlyMemory<byte> LinkText, InodeKey Child, InodeKind ChildKind);
}
