using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>
/// Creates the tree that a trace expects to find, and keeps whatever already exists. It works depth first, so that inode numbers lie as they
/// would after unpacking an archive. Beside each name it adds <paramref name="padding"/> files that the trace never uses.
/// </summary>
internal sealed class Seeder(IReplayClient client, int padding, Action<long> progress, CancellationToken cancellationToken)
{
    private const int InFlight = 512;
    private static readonly SeedNode Pad = new() { Kind = NodeKind.File };

    private long _done;

    /// <summary>The keys of the paths that the trace uses by key.</summary>
    public Dictionary<string, InodeKey> Keys { get; } = [];

    public long Made { get; private set; }

    public static long Count(SeedNode root, int padding)
    {
        long count = 0;
        for (var pending = new Stack<SeedNode>([root]); pending.TryPop(out var node);)
        {
            count += (node.Children?.Count ?? 0) * (node.MustEmpty ? 1L : 1L + padding);
            node.Children?.Values.ToList().ForEach(pending.Push);
        }

        return count;
    }

    /// <summary>If <paramref name="make"/> is false, nothing is created, and the keys are only looked up.</summary>
    public async Task RunAsync(SeedNode root, bool make)
    {
        var leaves = new Queue<(string? Path, Task<(InodeKey? Key, bool IsNew)> Work)>();
        var open = new Stack<Directory>([new Directory(InodeKey.Root, "", Padded(root).GetEnumerator())]);
        while (open.TryPeek(out var parent))
        {
            if (!parent.Names.MoveNext())
            {
                open.Pop().Names.Dispose();
                continue;
            }

            // Only a directory that has children is awaited here, since they need its key. Everything else stays in flight.
            var (name, node) = parent.Names.Current;
            var work = SeedAsync(new Location(parent.Key, name), node, make);
            leaves.Enqueue((node.IsUsedByKey ? $"{parent.Path}/{name}" : null, work));
            if (node.Children is not null && (await work).Key is { } key)
            {
                open.Push(new Directory(key, $"{parent.Path}/{name}", Padded(node).GetEnumerator()));
            }

            await DrainAsync(leaves, InFlight);
        }

        await DrainAsync(leaves, 0);
    }

    /// <summary>Files before directories, and each name before its padding.</summary>
    private IEnumerable<KeyValuePair<string, SeedNode>> Padded(SeedNode directory) =>
        (directory.Children ?? []).OrderBy(child => child.Value.Children is not null).SelectMany((child, index) =>
            Enumerable.Range(0, directory.MustEmpty ? 0 : padding).Select(pad => KeyValuePair.Create($".bwmms-pad-{index}-{pad}", Pad))
                .Prepend(child));

    private async Task DrainAsync(Queue<(string? Path, Task<(InodeKey? Key, bool IsNew)> Work)> inFlight, int leave)
    {
        while (inFlight.Count > leave)
        {
            var (path, work) = inFlight.Dequeue();
            var (key, isNew) = await work;
            Made += isNew ? 1 : 0;
            progress(++_done);
            if (path is not null && key is not null)
            {
                Keys[path] = key.Value;
            }
        }
    }

    private async Task<(InodeKey? Key, bool IsNew)> SeedAsync(Location at, SeedNode node, bool make)
    {
        if (make)
        {
            var made = await client.RequireAsync<FsReply>(
                node.Kind switch
                {
                    NodeKind.Symlink => new Symlink(at.Cursor, Encoding.UTF8.GetBytes(node.LinkText)),
                    NodeKind.Directory => new MkDir(at.Cursor),
                    _ => (Operation)new Create(at.Cursor),
                },
                cancellationToken);
            if (made.Errno != Errno.EEXIST)
            {
                // ENOTDIR means that a cluster in use has a file where the trace has a directory. Seeding goes on, and the replay shows the effect.
                return made.Errno is Errno.Ok or Errno.ENOTDIR
                    ? (made.Attributes?.Key, made.Errno == Errno.Ok)
                    : throw new BwmmsException(made.Errno, $"cannot seed {at}: {made.Errno.Describe()}");
            }
        }

        return node.IsUsedByKey || node.Children is not null
            ? ((await client.RequireAsync<FsReply>(new Stat(at.Cursor) { FollowsLink = true }, cancellationToken)).Attributes?.Key, false)
            : (null, false);
    }

    private sealed record Directory(InodeKey Key, string Path, IEnumerator<KeyValuePair<string, SeedNode>> Names);
}
