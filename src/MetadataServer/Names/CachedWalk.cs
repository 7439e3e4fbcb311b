using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// The fast path of a walk. It follows an operation's path through the cached names of hosted directories, and through replicas. Each step is a
/// table lookup, with no <see cref="Transaction"/>.
/// </summary>
/// <remarks>
/// It uses only names that exist and are durable, and leaves every other step and every error to the <see cref="Executor"/> on the host.
/// Nothing here awaits, so all the names that one call uses were valid at the same moment.
/// </remarks>
internal sealed class CachedWalk(Incarnation self)
{
    private const int MaxStepsGranted = 256;

    // The directories that the current walk has descended through, so that ".." can be resolved without asking a host.
    private readonly Stack<InodeKey> _above = new();

    private enum Purpose
    {
        Hosted,
        HostedAndReplicas,

        /// <summary>Only lists the names that could be granted as replicas. The steps do not count as hits in the MDT.</summary>
        Listing,
    }

    /// <summary>
    /// Returns the operation with its paths shortened as far as cached names lead. If any step was taken, <paramref name="last"/> becomes the
    /// inode in which the last one ran.
    /// </summary>
    public Operation Advance(Operation operation, ref InodeKey last, bool usesReplicas) =>
        Walk(operation, ref last, usesReplicas && self.Replicas.Count > 0 ? Purpose.HostedAndReplicas : Purpose.Hosted, steps: null);

    /// <summary>
    /// Answers the commonest operation with no <see cref="Transaction"/>: a stat whose walk has ended at an inode that is cached here, and that
    /// nothing is changing. Returns null in any other case. <paramref name="directory"/> is where the walk last looked up a name, if it did.
    /// </summary>
    public FsReply? TryAnswer(Operation operation, InodeKey directory)
    {
        if (operation is not Stat { Source: { Path.IsEmpty: true, IsAtLink: false, Start: var key }, Version: 0 }
            || (self.Pins.Any && (directory != default || self.Pins.IsPinned(key)))
            || self.Table.Peek(key) is not { Value: CachedInode { IsAtRest: true, Row: { } row } } entry
            || !self.Lease.IsValid)
        {
            return null;
        }

        self.Table.CountHit(entry);
        self.Balancer.Meter?.Count(key);
        self.Traffic.CountFinished();
        return new FsReply(Errno.Ok)
        {
            Attributes = row.ToAttributes(),
            FinishedBy = self.Id,
            RangeSize = self.Table.SizeOfCover(entry),
            FinishedAt = self.RoutingHint(key),
            LookedUpIn = self.RoutingHint(directory),
        };
    }

    /// <summary>The steps that <see cref="Advance"/> would take without replicas.</summary>
    public List<NameGrant> HostedSteps(Operation operation)
    {
        List<NameGrant> steps = [];
        InodeKey last = default;
        Walk(operation, ref last, Purpose.Listing, steps);
        return steps.Count > MaxStepsGranted ? steps[..MaxStepsGranted] : steps;
    }

    private static bool IsDurable(Task<CommitResult>? write) => write is null or { IsCompletedSuccessfully: true, Result: CommitResult.Committed };

    private Operation Walk(Operation operation, ref InodeKey last, Purpose purpose, List<NameGrant>? steps)
    {
        if (PathWalk.IsDone(operation) || !self.Lease.IsValid)
        {
            return operation;
        }

        var (source, target, follows) = (operation.Source, operation.Target, operation.FollowsLink);
        bool stopsAtParent = operation.StopsAtParent;
        bool hasMoved = Walk(ref source, stopsAtParent, follows, ref last, purpose, steps);
        hasMoved |= operation.HasTarget && PathWalk.IsDone(source, stopsAtParent)
            && Walk(ref target, stopsAtParent: true, follows, ref last, purpose, steps);
        return !hasMoved ? operation : operation.HasTarget ? operation with { Source = source, Target = target } : operation with { Source = source };
    }

    private bool Walk(ref WalkCursor cursor, bool stopsAtParent, bool follows, ref InodeKey last, Purpose purpose, List<NameGrant>? steps)
    {
        _above.Clear();
        for (bool hasMoved = steps is null && TrySkipDirectories(ref cursor, ref last, purpose); ; hasMoved = true)
        {
            if (PathWalk.IsDone(cursor, stopsAtParent) || !TryStep(ref cursor, follows, ref last, purpose, steps))
            {
                return hasMoved;
            }
        }
    }

    /// <summary>A faster <see cref="TryStep"/> for the commonest steps: down through directories, while more of the path follows.</summary>
    private bool TrySkipDirectories(ref WalkCursor cursor, ref InodeKey last, Purpose purpose)
    {
        var path = cursor.IsAtLink ? default : cursor.Path.Span;
        var (directory, passed) = (cursor.Start, 0);
        while (path[passed..] is var rest && rest.IndexOf((byte)'/') is > 0 and var length && rest[(length + 1)..] is [not (byte)'/', ..]
            && TryFindDirectory(directory, cursor.Path.Slice(passed, length), purpose, out var child))
        {
            _above.Push(last = directory);
            (directory, passed) = (child, passed + length + 1);
        }

        cursor = cursor with { Start = directory, Path = cursor.Path[passed..] };
        return passed > 0;
    }

    private bool TryFindDirectory(InodeKey parent, ReadOnlyMemory<byte> name, Purpose purpose, out InodeKey child)
    {
        if (self.Table.Peek(parent) is not { } hosted)
        {
            child = purpose == Purpose.HostedAndReplicas && self.Replicas.Find(parent, name) is { Entry.Kind: InodeKind.Directory } replica
                ? replica.Entry.Key
                : default;
        }
        else if (FindName(hosted.Value as CachedInode, name) is { Kind: InodeKind.Directory } cached)
        {
            self.Table.CountHit(hosted);
            child = cached.Child;
        }
        else
        {
            child = default;
        }

        return child != default;
    }

    private bool TryStep(ref WalkCursor cursor, bool follows, ref InodeKey last, Purpose purpose, List<NameGrant>? steps)
    {
        var component = new Component(cursor.Path);
        if (!cursor.IsAtLink && !component.IsOrdinary)
        {
            return TryStepWithoutName(ref cursor, component);
        }

        var (key, name) = cursor.IsAtLink ? (cursor.Link, default) : (cursor.Start, component.Name);
        var hosted = self.Table.Peek(key);
        var found = hosted is not null ? FindHosted(key, hosted.Value as CachedInode, name)
            : purpose == Purpose.HostedAndReplicas ? self.Replicas.Find(key, name)
            : null;

        // A file follows the pin of the directory that it is looked up in, and only a transaction on that directory works that pin out. So
        // while there are pins, the step to a file is not taken here.
        if (found is not { } step || (self.Pins.Any && !name.IsEmpty && step.Entry.Kind != InodeKind.Directory)
            || PathWalk.Step(cursor, new(IsDirectory: true, default, step.LinkText, step.Entry.Key, step.Entry.Kind), follows)
                is not (var next, Errno.Ok))
        {
            return false;
        }

        if (hosted is not null && purpose != Purpose.Listing)
        {
            self.Table.CountHit(hosted);
        }

        if (step.Entry.Kind == InodeKind.Directory)
        {
            _above.Push(key);
        }
        else if (next.Start != cursor.Start)
        {
            _above.Clear();
        }

        steps?.Add(step);
        (cursor, last) = (next, key);
        return true;
    }

    /// <summary>
    /// Resolves "." or ".." from the directories already passed. The classic design does not: it asks the directory's host, as for any name.
    /// </summary>
    private bool TryStepWithoutName(ref WalkCursor cursor, Component component)
    {
        if (_above.Count == 0 || !self.Table.Ranges.AreOn)
        {
            return false;
        }

        cursor = cursor with { Start = component.IsDotDot ? _above.Pop() : cursor.Start, Path = component.Rest };
        return true;
    }

    private NameGrant? FindHosted(InodeKey key, CachedInode? inode, ReadOnlyMemory<byte> name) => inode switch
    {
        { Row: { Kind: InodeKind.Symlink, LinkCount: > 0 } link } when name.IsEmpty && IsDurable(inode.LastWrite) =>
            new NameGrant(key, default, link.LinkText, Number: 0),
        _ when !name.IsEmpty && FindName(inode, name) is { } cached =>
            new NameGrant(key, new ListedName(cached.Name, cached.Child, cached.Kind), default, Number: 0),
        _ => null,
    };

    /// <summary>While a directory has a writer, that client may have changed any name in its log.</summary>
    private CachedName? FindName(CachedInode? directory, ReadOnlyMemory<byte> name) =>
        directory is { Names: { } names, Row.Writer: 0, EndOfWriter: null or { IsCompleted: true } }
        && self.Names.Find(names, name.Span) is { Exists: true } cached && IsDurable(cached.Write) ? cached : null;
}
