using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>Runs a trace operation that may take several requests, such as the removal of a tree.</summary>
internal sealed class OperationRunner(IReplayClient client, CancellationToken cancellationToken)
{
    /// <summary>Whether any of the requests waited for the balancer.</summary>
    public bool Waited { get; private set; }

    /// <summary>
    /// The one file system operation that most trace operations amount to, or null if a runner is needed. <paramref name="keys"/> has the key
    /// of each path that the trace uses by key.
    /// </summary>
    public static Operation? AsOneRequest(in TraceOperation operation, Dictionary<string, InodeKey> keys)
    {
        string path = operation.Path;
        return operation.Verb switch
        {
            Verb.Stat => new Stat(path),
            Verb.Open => new Stat(path) { FollowsLink = true },
            Verb.GetAttr => keys.TryGetValue(path, out var key) ? new Stat(key) : new Stat(path),
            Verb.ReadLink => new ReadLink(path),
            Verb.SetAttr or Verb.LSetAttr => new SetAttr(path, default) { FollowsLink = operation.Verb == Verb.SetAttr },
            Verb.Create => new Create(path),
            Verb.MkDir => new MkDir(path),
            Verb.Unlink => new Unlink(path),
            Verb.RmDir => new RmDir(path),
            Verb.Rename => new Rename(path, operation.Target),
            Verb.Link => new Link(path, operation.Target),
            Verb.Symlink => new Symlink(path, Encoding.UTF8.GetBytes(operation.Target)),
            _ => null,
        };
    }

    /// <summary>Runs a verb for which <see cref="AsOneRequest"/> returns null. Returns the last reply.</summary>
    public Task<FsReply> RunAsync(Verb verb, string path) => verb switch
    {
        Verb.ReadDir => ListAsync(path, eachPage: null),
        Verb.Touch => EnsureAsync(path, wantsDirectory: false, makeParents: false),
        Verb.Put => EnsureAsync(path, wantsDirectory: false, makeParents: true),
        Verb.MkDirs => EnsureAsync(path, wantsDirectory: true, makeParents: true),
        Verb.RmTree => RemoveTreeAsync(path),
        _ => throw new ArgumentOutOfRangeException(nameof(verb)),
    };

    private async Task<FsReply> EnsureAsync(string path, bool wantsDirectory, bool makeParents)
    {
        MakeInode make = wantsDirectory ? new MkDir(path) : new Create(path);
        var reply = await SendAsync(make);
        if (reply.Errno == Errno.ENOENT && makeParents && path.TrimEnd('/').LastIndexOf('/') is > 0 and var slash)
        {
            reply = await EnsureAsync(path[..slash], wantsDirectory: true, makeParents);
            reply = reply.Errno == Errno.Ok ? await SendAsync(make) : reply;
        }

        if (reply.Errno != Errno.EEXIST)
        {
            return reply;
        }

        reply = await SendAsync(new Stat(path) { FollowsLink = true });

        return reply.Attributes is { } found && (found.Kind == InodeKind.Directory) != wantsDirectory
            ? reply with { Errno = wantsDirectory ? Errno.EEXIST : Errno.EISDIR }
            : reply;
    }

    private async Task<FsReply> RemoveTreeAsync(WalkCursor at)
    {
        var reply = await SendAsync(new Unlink(at));
        if (reply.Errno != Errno.EISDIR || (reply = await SendAsync(new RmDir(at))).Errno != Errno.ENOTEMPTY)
        {
            return reply;
        }

        await ListAsync(at, async page =>
        {
            var directory = page.Directory.Key;
            await Task.WhenAll(page.Entries.Where(entry => entry.Kind != InodeKind.Directory)
                .Select(entry => SendAsync(new Unlink(new WalkCursor(directory, entry.Name)))));
            foreach (var entry in page.Entries.Where(entry => entry.Kind == InodeKind.Directory))
            {
                await RemoveTreeAsync(new WalkCursor(directory, entry.Name));
            }
        });
        return await SendAsync(new RmDir(at));
    }

    private async Task<FsReply> ListAsync(WalkCursor at, Func<DirectoryPage, Task>? eachPage)
    {
        for (var readDir = new ReadDir(at) { FollowsLink = true }; ;)
        {
            var reply = await SendAsync(readDir);
            var page = readDir.ResultOf(reply).Value;
            if (page is not null && eachPage is not null)
            {
                await eachPage(page);
            }

            if (page is not { HasMore: true })
            {
                return reply;
            }

            readDir = readDir.Following(page);
        }
    }

    private async Task<FsReply> SendAsync(Operation operation)
    {
        var reply = BwmmsClient.Expect<FsReply>(await client.CallAsync(operation, cancellationToken));
        if (reply.Waited)
        {
            Waited = true;
        }

        return reply;
    }
}
