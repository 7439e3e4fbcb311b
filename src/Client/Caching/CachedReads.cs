using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>Reads under an S lock. A reply is cached only if the lock has been held, and nothing has changed, since it was asked for.</summary>
internal sealed class CachedReads(ClientCache cache)
{
    /// <summary>The request's walk is done. <paramref name="directory"/> is where it was found, if it was.</summary>
    public async ValueTask<Message> RunAsync(FsRequest request, CachedFile? directory)
    {
        using var file = cache.Inodes.Use(request.Source.Start);
        await (cache.Dependents?.MakeWayAsync(file, request) ?? Task.CompletedTask);
        await cache.LockAsync(file, LockMode.S, directory);
        if (!file.Serves(LockMode.S))
        {
            return await cache.PassAsync(file, request);
        }

        return (request.Operation, file.Stored!.Kind) switch
        {
            (OpCode.Stat, _) => new FsReply(Errno.Ok) { Attributes = file.Attributes },
            (OpCode.ReadLink, var kind) => kind == InodeKind.Symlink
                ? new FsReply(Errno.Ok) { Data = file.LinkText }
                : new FsReply(Errno.EINVAL),
            (OpCode.ReadDirectory, InodeKind.Directory) => await ListAsync(file, request),
            (OpCode.ReadExtendedAttributes, _) => await ReadExtendedAttributesAsync(file, request),
            (OpCode.Read, InodeKind.File) => await cache.Contents.ReadAsync(file, request.File.Offset, (int)request.File.Length)
                ?? await cache.PassAsync(file, request),
            _ => await cache.PassAsync(file, request),
        };
    }

    /// <summary>Null if the walk cannot go on here.</summary>
    public async ValueTask<PathWalk.Stop?> FindStopAsync(CachedFile file, FsRequest request)
    {
        if (!file.Allows(LockMode.S))
        {
            return null;
        }

        var (attributes, name) = (file.Stored!, PathWalk.NextName(request, file.Names is not null));
        if (name.IsEmpty)
        {
            // A directory that is being changed may be moving, or going.
            return file.Changing > 0 ? null : new(file.Names is not null, attributes.Parent, file.LinkText, default, default);
        }

        var found = (file.ServesName(name) ? file.Names!.Find(name) : null) ?? await LookUpAsync(file, name);
        return found is { } child ? new(IsDirectory: true, default, default, child.Key, child.Kind) : null;
    }

    /// <summary>As that, from the servers, for an inode that has no lock.</summary>
    public async Task<PathWalk.Stop?> AskForStopAsync(CachedFile file, FsRequest request)
    {
        if ((await AskAsync(OpCode.Stat)).Attributes is not { } found)
        {
            return null;
        }

        if (found.Kind == InodeKind.Symlink)
        {
            // The link may have gone since the stat.
            return await AskAsync(OpCode.ReadLink) is { Errno: Errno.Ok } link
                ? new(IsDirectory: false, found.Parent, link.Data, default, default)
                : null;
        }

        var (name, isDirectory) = (PathWalk.NextName(request, found.Kind == InodeKind.Directory), found.Kind == InodeKind.Directory);
        return (name.IsEmpty ? default(ListedName) : await LookUpAsync(file, name)) is { } child
            ? new(isDirectory, found.Parent, default, child.Key, child.Kind)
            : null;

        async Task<FsReply> AskAsync(OpCode operation) => FsReply.From(await cache.SendAsync(FsRequest.For(operation, file.Key), at: null));
    }

    private async Task<ListedName?> LookUpAsync(CachedFile directory, ReadOnlyMemory<byte> name)
    {
        var names = directory.Names;
        var reply = FsReply.From(await cache.SendAsync(FsRequest.For(OpCode.Stat, directory.Key, name), directory));
        if (reply.Errno is not (Errno.Ok or Errno.ENOENT))
        {
            return null;
        }

        // These names belong to the grant that was held then, and have gone with it if it has.
        var found = new ListedName(name, reply.Attributes?.Key ?? default, reply.Attributes?.Kind ?? default);
        names?.Fill([found]);
        cache.Inodes.Weigh(directory);
        return found;
    }

    private async ValueTask<Message> ListAsync(CachedFile directory, FsRequest request)
    {
        var (names, epoch) = (directory.Names!, directory.Epoch);
        if (names.IsComplete)
        {
            var rest = names.After(request.Data);
            int count = Math.Min(rest.Count, request.PageEntries);
            return new FsReply(Errno.Ok) { Attributes = directory.Attributes, Entries = rest[..count], HasMore = count < rest.Count };
        }

        var answer = await cache.SendAsync(request with { Keeps = directory.Keeps }, directory);
        if (answer is FsReply { Errno: Errno.Ok } page && directory.Epoch == epoch)
        {
            names.Fill(page.Entries);
            names.Settle(directory.Stored!);
            cache.Inodes.Weigh(directory);
        }

        return answer;
    }

    private async ValueTask<Message> ReadExtendedAttributesAsync(CachedFile file, FsRequest request)
    {
        if ((file.Stored!.HasExtras ? file.ExtendedAttributes : []) is { } known)
        {
            return new FsReply(Errno.Ok) { File = new FileResults { ExtendedAttributes = known } };
        }

        long epoch = file.Epoch;
        var answer = await cache.SendAsync(request with { Keeps = file.Keeps }, file);
        if (answer is FsReply { Errno: Errno.Ok } reply && file.Epoch == epoch)
        {
            file.ExtendedAttributes = reply.File.ExtendedAttributes;
            cache.Inodes.Weigh(file);
        }

        return answer;
    }
}
