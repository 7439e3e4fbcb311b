using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>Sends a change to the servers without losing the cache, so that a client that works in a directory of its own keeps its locks.</summary>
/// <remarks>
/// 1. The cache stops serving the inodes that the change will touch (see <see cref="CachedFile.Changing"/>), and writes back their held writes.
/// 2. It sends the change with its locks on those inodes, as <see cref="Operation.OwnLocks"/>.
/// 3. The host does not revoke those locks, and reports the inodes' new state in <see cref="FsReply.Touched"/>. A lock of this client's that
///    the change does not list is revoked like anybody else's.
/// 4. The cache applies that state. If the outcome is unknown or the report is incomplete, it releases the lock instead.
/// </remarks>
internal sealed class OwnChanges(ClientCache cache)
{
    /// <summary>The inodes that an operation will touch, as far as the cache knows. The operation's walk must be done.</summary>
    private List<InodeKey> KeysOf(Operation operation)
    {
        var children =
            from place in NamesOf(operation)
            where operation.Changes(Effects.RemovesName)
            select cache.Inodes.Find(place.Directory)?.Names?.Find(place.Name)?.Key ?? default;
        return [.. children.Append(operation.Source.Start).Append(operation.Target.Start)
            .Where(key => key != default).Distinct()];
    }

    /// <summary>Runs a change whose walk is done. If <paramref name="original"/> is given, it is sent in place of the shortened operation.</summary>
    public async ValueTask<Message> RunAsync(Operation operation, Operation? original = null)
    {
        var files = KeysOf(operation).ConvertAll(cache.Inodes.Use);
        files.ForEach(file => file.BeginChange());
        foreach (var file in files)
        {
            if ((await (cache.Dependents?.RevokeConflictingAsync(file, operation) ?? default)
                ?? await (operation is SetAttr change ? cache.WriteBack.TryFlushWithAsync(file, change) : default)
                ?? (await cache.WriteBack.SettleAsync(file, operation.Retries.Abandoned) ? null : ClientCache.NoAnswer)) is { } ended)
            {
                Finish(files);
                return ended;
            }
        }

        // Nothing has been sent so far, so the directories' cached names could still be served. From here on, those that change cannot.
        var kept = files.Where(file => file.Allows(LockMode.S)).Select(file => (File: file, file.Number)).ToList();
        var places = NamesOf(operation);
        var names = places.ConvertAll(place => (cache.Inodes.Find(place.Directory)?.Names, place.Name));
        var children = files.FindAll(file => !places.Exists(place => place.Directory == file.Key)).ConvertAll(file => file.Names);
        names.ForEach(place => place.Names?.BeginChange(place.Name));
        children.ForEach(child => child?.WholeChanges += 1);
        var answer = await cache.SendAsync(
            (original ?? operation) with { OwnLocks = [.. kept.Select(held => new Holding(held.File.Key, held.Number))] },
            cache.Inodes.Find(PathWalk.NextKey(operation)));

        foreach (var (file, _) in kept.Where(held => held.File.Number == held.Number))
        {
            Apply(file, operation, places, FsReply.From(answer));
        }

        foreach (var file in files)
        {
            await (cache.Dependents?.AfterChangeAsync(file) ?? Task.CompletedTask);
        }

        names.ForEach(place => place.Names?.EndChange(place.Name));
        children.ForEach(child => child?.WholeChanges -= 1);
        Finish(files);
        return answer;
    }

    private static void Finish(List<CachedFile> files)
    {
        files.ForEach(file => file.EndChange());
        files.ForEach(file => file.Dispose());
    }

    private void Apply(CachedFile file, Operation operation, List<Place> places, FsReply reply)
    {
        var change = reply.Touched.FirstOrDefault(touched => touched.Attributes.Key == file.Key);
        if (reply.Errno is Errno.ETIMEDOUT or Errno.EIO || change.Attributes is { LinkCount: 0, MayBeOpen: false })
        {
            // Either the inode is gone, or the outcome is unknown. In that case the change may still be applied, and would not revoke this lock.
            cache.Locks.GiveBack(file, LockMode.None);
        }
        else if (reply.Errno == Errno.Ok && (change.Attributes is null || OmitsName(change, places)))
        {
            // The reply does not report all that changed, and under close-to-open the rest may be stale. An edge on the way reports only the
            // inodes that it has locks on itself, and a rename of a file onto itself writes no name.
            cache.Locks.GiveBack(file, LockMode.None);
        }
        else if (change.Attributes is not null)
        {
            file.Learn(change.Attributes);
            file.Names?.Apply(change);
            if (operation.ChangesContents)
            {
                file.DropContents();
            }

            // At a close-to-open site, the new change time may also hide another site's change to the extended attributes.
            if (operation.Changes(Effects.ExtendedAttributes | Effects.Attributes))
            {
                file.ExtendedAttributes = null;
            }
        }
    }

    private static bool OmitsName(Touched change, List<Place> places) => places.Exists(place =>
        place.Directory == change.Attributes.Key && !change.Names.Any(written => NameComparer.Instance.Equals(written.Name, place.Name)));

    private static List<Place> NamesOf(Operation operation)
    {
        WalkCursor[] cursors = [operation.StopsAtParent ? operation.Source : default, operation.Target];
        return [.. cursors.Where(cursor => cursor.Start != default).Select(cursor => new Place(cursor.Start, new Component(cursor.Path).Name))];
    }

    private readonly record struct Place(InodeKey Directory, ReadOnlyMemory<byte> Name);
}
