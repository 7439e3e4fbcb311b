using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// Serves reads and steps of walks under S locks. A reply from the servers is cached only if, since the read was sent, the lock has been held
/// and the inode has not changed.
/// </summary>
internal sealed class CachedReads(ClientCache cache)
{
    /// <summary>
    /// Serves a read whose walk is done. <paramref name="directory"/> is where the walk found the inode, or null if there was no walk.
    /// </summary>
    public async ValueTask<Message> RunAsync(Operation operation, CachedFile? directory)
    {
        using var file = cache.Inodes.Use(operation.Source.Start);
        if (await (cache.Dependents?.RevokeConflictingAsync(file, operation) ?? default) is { } inTheWay)
        {
            return inTheWay;
        }

        await cache.LockAsync(file, LockMode.S, directory, operation.Retries.Abandoned);
        if (!file.Serves(LockMode.S))
        {
            return await cache.PassAsync(file, operation);
        }

        return (operation, file.Stored!.Kind) switch
        {
            (Stat stat, _) => stat.Reply(file.Attributes),
            (ReadLink readLink, var kind) => kind == InodeKind.Symlink ? readLink.Reply(new LinkText(file.LinkText)) : new FsReply(Errno.EINVAL),
            (ReadDir readDir, InodeKind.Directory) => await ListAsync(file, readDir),
            (GetXattrs getXattrs, _) => await ReadExtendedAttributesAsync(file, getXattrs),
            (Read read, InodeKind.File) => await cache.Contents.ReadAsync(file, read) ?? await cache.PassAsync(file, read),
            _ => await cache.PassAsync(file, operation),
        };
    }

    /// <summary>What the walk's next step needs to know of a locked inode. Null if the cache cannot take that step.</summary>
    public async ValueTask<PathWalk.Stop?> FindStopAsync(CachedFile file, Operation operation)
    {
        if (!file.Allows(LockMode.S))
        {
            return null;
        }

        var (attributes, name) = (file.Stored!, PathWalk.NextName(operation, file.Names is not null));
        if (name.IsEmpty)
        {
            // A directory that this client is changing may be moving or being removed, so its cached parent cannot be used.
            return file.Changing > 0 ? null : new(file.Names is not null, attributes.Parent, file.LinkText, default, default);
        }

        var found = (file.ServesName(name) ? file.Names!.Find(name) : null) ?? await LookUpAsync(file, name, operation.Retries);
        return found is { } child ? new(IsDirectory: true, default, default, child.Key, child.Kind) : null;
    }

    /// <summary>As <see cref="FindStopAsync"/>, but asks the servers, for an inode on which the cache has no lock.</summary>
    public async Task<PathWalk.Stop?> AskForStopAsync(CachedFile file, Operation operation)
    {
        if ((await cache.CallAsync(new Stat(file.Key), at: null)).Value is not { } found)
        {
            return null;
        }

        if (found.Kind == InodeKind.Symlink)
        {
            // The link may have gone since the stat.
            return (await cache.CallAsync(new ReadLink(file.Key), at: null)).Value is { } text
                ? new(IsDirectory: false, found.Parent, text.Bytes, default, default)
                : null;
        }

        var (name, isDirectory) = (PathWalk.NextName(operation, found.Kind == InodeKind.Directory), found.Kind == InodeKind.Directory);
        return (name.IsEmpty ? default(ListedName) : await LookUpAsync(file, name, operation.Retries)) is { } child
            ? new(isDirectory, found.Parent, default, child.Key, child.Kind)
            : null;
    }

    /// <summary>Asks the servers about a name, and returns null if they do not say. The log has no change to a name that is not cached.</summary>
    public async Task<ListedName?> LookUpAsync(CachedFile directory, ReadOnlyMemory<byte> name, RetryPolicy retries)
    {
        var names = directory.Names;
        var lookup = new Stat(new WalkCursor(directory.Key, name)) { Retries = retries };
        bool passesLog = directory.Serves(LockMode.X) && names?.Find(name) is null;
        var (errno, child) = lookup.ResultOf(
            await (passesLog ? cache.SendPastLogAsync(lookup with { OwnLocks = directory.OwnLocks }, directory)
                : cache.SendAsync(lookup, directory)));
        if (errno is not (Errno.Ok or Errno.ENOENT))
        {
            return null;
        }

        // The reply goes into the names of the grant that was held when the lookup was sent. If that grant has ended, nobody reads them.
        var found = new ListedName(name, child?.Key ?? default, child?.Kind ?? default);
        names?.Fill([found]);
        cache.Inodes.Weigh(directory);
        return found;
    }

    private async ValueTask<Message> ListAsync(CachedFile directory, ReadDir operation)
    {
        var names = directory.Names!;
        if (names.IsComplete)
        {
            var rest = names.After(operation.After);
            int count = Math.Min(rest.Count, operation.PageEntries);
            return operation.Reply(new DirectoryPage(directory.Attributes, rest[..count], HasMore: count < rest.Count));
        }

        long epoch = directory.Epoch;
        var answer = await cache.SendAsync(operation with { OwnLocks = directory.OwnLocks }, directory);
        if (operation.ResultOf(answer).Value is { } page && directory.Epoch == epoch)
        {
            names.Fill(page.Entries);
            names.Settle(directory.Attributes);
            cache.Inodes.Weigh(directory);
        }

        return answer;
    }

    private async ValueTask<Message> ReadExtendedAttributesAsync(CachedFile file, GetXattrs operation)
    {
        if ((file.Stored!.HasExtras ? file.ExtendedAttributes : []) is { } known)
        {
            return operation.Reply(known);
        }

        long epoch = file.Epoch;
        var answer = await cache.SendAsync(operation with { OwnLocks = file.OwnLocks }, file);
        if (operation.ResultOf(answer).Value is { } attributes && file.Epoch == epoch)
        {
            file.ExtendedAttributes = attributes;
            cache.Inodes.Weigh(file);
        }

        return answer;
    }
}
