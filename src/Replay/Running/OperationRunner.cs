using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>Runs a trace operation whose meaning may take several requests.</summary>
internal sealed class OperationRunner(IReplayClient client, CancellationToken cancellationToken)
{
    /// <summary>Any of its requests waited for the balancer.</summary>
    public bool Waited { get; private set; }

    /// <summary>Most operations are one request, and need no runner. <paramref name="keys"/> has the paths that are used by key.</summary>
    public static FsRequest? AsOneRequest(in TraceOperation operation, Dictionary<string, InodeKey> keys)
    {
        string path = operation.Path;
        return operation.Verb switch
        {
            Verb.Stat => Requests.Stat(path, followLink: false),
            Verb.Open => Requests.Stat(path, followLink: true),
            Verb.GetAttr => Requests.Stat(keys.TryGetValue(path, out var key) ? new Location(key) : path, followLink: false),
            Verb.ReadLink => Requests.Plain(OpCode.ReadLink, path),
            Verb.SetAttr or Verb.LSetAttr => Requests.SetAttributes(path, default, followLink: operation.Verb == Verb.SetAttr),
            Verb.Create => Requests.Plain(OpCode.Create, path),
            Verb.MkDir => Requests.Plain(OpCode.MakeDirectory, path),
            Verb.Unlink => Requests.Plain(OpCode.Unlink, path),
            Verb.RmDir => Requests.Plain(OpCode.RemoveDirectory, path),
            Verb.Rename => Requests.Rename(path, operation.Target, replace: true),
            Verb.Link => Requests.Link(path, operation.Target),
            Verb.Symlink => Requests.Symlink(path, operation.Target),
            _ => null,
        };
    }

    /// <summary>For the other operations. Returns the last reply.</summary>
    public Task<FsReply> RunAsync(Verb verb, string path) => verb switch
    {
        Verb.ReadDir => ListAsync(path, eachPage: null),
        Verb.Touch => EnsureAsync(path, OpCode.Create, makeParents: false),
        Verb.Put => EnsureAsync(path, OpCode.Create, makeParents: true),
        Verb.MkDirs => EnsureAsync(path, OpCode.MakeDirectory, makeParents: true),
        Verb.RmTree => RemoveTreeAsync(path),
        _ => throw new ArgumentOutOfRangeException(nameof(verb)),
    };

    private async Task<FsReply> EnsureAsync(string path, OpCode make, bool makeParents)
    {
        var reply = await SendAsync(make, path);
        if (reply.Errno == Errno.ENOENT && makeParents && path.TrimEnd('/').LastIndexOf('/') is > 0 and var slash)
        {
            reply = await EnsureAsync(path[..slash], OpCode.MakeDirectory, makeParents);
            reply = reply.Errno == Errno.Ok ? await SendAsync(make, path) : reply;
        }

        if (reply.Errno != Errno.EEXIST)
        {
            return reply;
        }

        reply = await SendAsync(Requests.Stat(path, followLink: true));
        bool wantsDirectory = make == OpCode.MakeDirectory;
        return reply.Attributes is { } found && (found.Kind == InodeKind.Directory) != wantsDirectory
            ? reply with { Errno = wantsDirectory ? Errno.EEXIST : Errno.EISDIR }
            : reply;
    }

    private async Task<FsReply> RemoveTreeAsync(Location at)
    {
        var reply = await SendAsync(OpCode.Unlink, at);
        if (reply.Errno != Errno.EISDIR || (reply = await SendAsync(OpCode.RemoveDirectory, at)).Errno != Errno.ENOTEMPTY)
        {
            return reply;
        }

        await ListAsync(at, async page =>
        {
            var directory = page.Attributes!.Key;
            await Task.WhenAll(page.Entries.Where(entry => entry.Kind != InodeKind.Directory)
                .Select(entry => SendAsync(new FsRequest(OpCode.Unlink, new WalkCursor(directory, entry.Name)))));
            foreach (var entry in page.Entries.Where(entry => entry.Kind == InodeKind.Directory))
            {
                await RemoveTreeAsync(new Location(directory, System.Text.Encoding.UTF8.GetString(entry.Name.Span)));
            }
        });
        return await SendAsync(OpCode.RemoveDirectory, at);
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

    private Task<FsReply> SendAsync(OpCode operation, Location at) => SendAsync(Requests.Plain(operation, at));

    private async Task<FsReply> SendAsync(FsRequest request)
    {
        var reply = BwmmsClient.Expect<FsReply>(await client.CallAsync(request, cancellationToken));
        if (reply.Waited)
        {
            Waited = true;
        }

        return reply;
    }
}
