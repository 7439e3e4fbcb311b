using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>Runs one trace operation, as one request or as the few that its meaning takes.</summary>
internal sealed class OperationRunner(BwmmsClient client, IReadOnlyDictionary<string, InodeKey> keys, CancellationToken cancellationToken)
{
    /// <summary>Any of its requests waited for the balancer.</summary>
    public bool Waited { get; private set; }

    /// <summary>Returns the last reply.</summary>
    public Task<FsReply> RunAsync(TraceOperation operation)
    {
        string path = operation.Path;
        return operation.Verb switch
        {
            Verb.Stat => SendAsync(Requests.Stat(path, followLink: false)),
            Verb.Open => SendAsync(Requests.Stat(path, followLink: true)),
            Verb.GetAttr => SendAsync(Requests.Stat(keys.TryGetValue(path, out var key) ? new Location(key) : path, followLink: false)),
            Verb.ReadDir => ListAsync(path, eachPage: null),
            Verb.ReadLink => SendAsync(FsOperation.ReadLink, path),
            Verb.SetAttr or Verb.LSetAttr => SendAsync(Requests.SetAttributes(path, default, followLink: operation.Verb == Verb.SetAttr)),
            Verb.Create => SendAsync(FsOperation.Create, path),
            Verb.MkDir => SendAsync(FsOperation.MakeDirectory, path),
            Verb.Unlink => SendAsync(FsOperation.Unlink, path),
            Verb.RmDir => SendAsync(FsOperation.RemoveDirectory, path),
            Verb.Rename => SendAsync(Requests.Rename(path, operation.Target, replace: true)),
            Verb.Link => SendAsync(Requests.Link(path, operation.Target)),
            Verb.Symlink => SendAsync(Requests.Symlink(path, operation.Target)),
            Verb.Touch => EnsureAsync(path, FsOperation.Create, makeParents: false),
            Verb.Put => EnsureAsync(path, FsOperation.Create, makeParents: true),
            Verb.MkDirs => EnsureAsync(path, FsOperation.MakeDirectory, makeParents: true),
            _ => RemoveTreeAsync(path),
        };
    }

    private async Task<FsReply> EnsureAsync(string path, FsOperation make, bool makeParents)
    {
        var reply = await SendAsync(make, path);
        if (reply.Errno == Errno.ENOENT && makeParents && path.TrimEnd('/').LastIndexOf('/') is > 0 and var slash)
        {
            reply = await EnsureAsync(path[..slash], FsOperation.MakeDirectory, makeParents);
            reply = reply.Errno == Errno.Ok ? await SendAsync(make, path) : reply;
        }

        if (reply.Errno != Errno.EEXIST)
        {
            return reply;
        }

        reply = await SendAsync(Requests.Stat(path, followLink: true));
        bool wantsDirectory = make == FsOperation.MakeDirectory;
        return reply.Attributes is { } found && (found.Kind == InodeKind.Directory) != wantsDirectory
            ? reply with { Errno = wantsDirectory ? Errno.EEXIST : Errno.EISDIR }
            : reply;
    }

    private async Task<FsReply> RemoveTreeAsync(Location at)
    {
        var reply = await SendAsync(FsOperation.Unlink, at);
        if (reply.Errno != Errno.EISDIR || (reply = await SendAsync(FsOperation.RemoveDirectory, at)).Errno != Errno.ENOTEMPTY)
        {
            return reply;
        }

        await ListAsync(at, async page =>
        {
            var directory = page.Attributes!.Key;
            await Task.WhenAll(page.Entries.Where(entry => entry.Kind != InodeKind.Directory)
                .Select(entry => SendAsync(new FsRequest(FsOperation.Unlink, new WalkCursor(directory, entry.Name)))));
            foreach (var entry in page.Entries.Where(entry => entry.Kind == InodeKind.Directory))
            {
                await RemoveTreeAsync(new Location(directory, System.Text.Encoding.UTF8.GetString(entry.Name.Span)));
            }
        });
        return await SendAsync(FsOperation.RemoveDirectory, at);
    }

    private async Task<FsReply> ListAsync(Location at, Func<FsReply, Task>? eachPage)
    {
        for (var request = Requests.ReadDirectory(at); ;)
        {
            var page = await SendAsync(request);
            if (page.Errno == Errno.Ok && eachPage is not null)
            {
                await eachPage(page);
            }

            if (!page.HasMore)
            {
                return page;
            }

            request = Requests.NextPage(request, page);
        }
    }

    private Task<FsReply> SendAsync(FsOperation operation, Location at) => SendAsync(Requests.Plain(operation, at));

    private async Task<FsReply> SendAsync(FsRequest request)
    {
        var reply = await client.SendAsync(request, cancellationToken);
        if (reply.Waited)
        {
            Waited = true;
        }

        return reply;
    }
}
