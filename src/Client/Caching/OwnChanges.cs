using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// Sends a change with the locks that this client has on the inodes that it will touch. The server leaves those alone,
/// and says in its reply what became of the inodes, so a client that works in a directory of its own keeps its cache.
/// A lock that is not named is revoked like any other's.
/// </summary>
internal sealed class OwnChanges(ClientCache cache)
{
    /// <summary>The inodes that a request whose walk is done will touch, as far as the cache knows.</summary>
    private List<InodeKey> KeysOf(Operation operation)
    {
        var children =
            from place in NamesOf(operation)
            where operation.Changes(Effects.RemovesName)
            select cache.Inodes.Find(place.Directory)?.Names?.Find(place.Name)?.Key ?? default;
        return [.. children.Append(operation.Source.Start).Append(operation.Target.Start)
            .Where(key => key != default).Distinct()];
    }

    /// <summary>The request's walk is done. If there is an <paramref name="original"/>, that is what is sent.</summary>
    public async ValueTask<Message> RunAsync(Operation operation, Operation? original = null)
    {
        var files = KeysOf(operation).ConvertAll(cache.Inodes.Use);
        files.ForEach(file => file.BeginChange());
        foreach (var file in files)
        {
            await (cache.Dependents?.RevokeConflictingAsync(file, operation) ?? Task.CompletedTask);
            await cache.WriteBack.SettleAsync(file);
        }

        // Until now the names could be served, since nothing had been sent.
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
        files.ForEach(file => file.EndChange());
        files.ForEach(file => file.Dispose());
        return answer;
    }

    private void Apply(CachedFile file, Operation operation, List<Place> places, FsReply reply)
    {
        var change = reply.Touched.FirstOrDefault(touched => touched.Attributes.Key == file.Key);
        if (reply.Errno is Errno.ETIMEDOUT or Errno.EIO || change.Attributes is { LinkCount: 0, MayBeOpen: false })
        {
            // It is gone; or the change may yet happen, and would not revoke this lock.
            cache.Locks.GiveBack(file, LockMode.None);
        }
        else if (reply.Errno == Errno.Ok && (change.Attributes is null || OmitsName(change, places)))
        {
            // Under close-to-open, what is not reported may be stale. An edge on the way reports only on the inodes that it has locks on
            // itself, and a rename of a file onto itself writes no name.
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

            // At a close-to-open site, new attributes may also cover another site's change of the extended ones.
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
