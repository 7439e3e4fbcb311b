using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>
/// Makes the seed in a cluster, a level at a time and many names at once. What is there already is kept. Each name is
/// followed by <paramref name="padding"/> files that the trace never uses, which take the inode numbers after its own.
/// </summary>
internal sealed class Seeder(BwmmsClient client, int padding, Action<long> progress, CancellationToken cancellationToken)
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

    /// <summary>Without <paramref name="make"/>, it only looks up the keys.</summary>
    public async Task RunAsync(SeedNode root, bool make)
    {
        List<Directory> level = [new(root, InodeKey.Root, "")];
        while (level.Count > 0)
        {
            List<Directory> next = [];
            var inFlight = new Queue<(Directory Parent, string Name, SeedNode Node, Task<(InodeKey? Key, bool IsNew)> Work)>();
            foreach (var parent in level)
            {
                foreach (var (name, node) in Padded(parent.Node))
                {
                    inFlight.Enqueue((parent, name, node, SeedAsync(new Location(parent.Key, name), node, make)));
                    await DrainAsync(InFlight);
                }
            }

            await DrainAsync(0);
            level = next;

            async Task DrainAsync(int leave)
            {
                while (inFlight.Count > leave)
                {
                    var (parent, name, node, work) = inFlight.Dequeue();
                    Record(await work, node, parent.Path, name, next);
                }
            }
        }
    }

    private IEnumerable<KeyValuePair<string, SeedNode>> Padded(SeedNode directory) => (directory.Children ?? []).SelectMany((child, index) =>
        Enumerable.Range(0, directory.MustEmpty ? 0 : padding).Select(pad => KeyValuePair.Create($".bwmms-pad-{index}-{pad}", Pad)).Prepend(child));

    private void Record((InodeKey? Key, bool IsNew) outcome, SeedNode node, string parentPath, string name, List<Directory> next)
    {
        Made += outcome.IsNew ? 1 : 0;
        progress(++_done);
        if (outcome.Key is { } key && node.IsUsedByKey)
        {
            Keys[$"{parentPath}/{name}"] = key;
        }

        if (outcome.Key is { } directory && node.Children is not null)
        {
            next.Add(new Directory(node, directory, $"{parentPath}/{name}"));
        }
    }

    private async Task<(InodeKey? Key, bool IsNew)> SeedAsync(Location at, SeedNode node, bool make)
    {
        if (make)
        {
            var made = await client.SendAsync(
                node.Kind == NodeKind.Symlink
                    ? Requests.Symlink(at, node.LinkText)
                    : Requests.Plain(node.Kind == NodeKind.Directory ? FsOperation.MakeDirectory : FsOperation.Create, at),
                cancellationToken);
            if (made.Errno != Errno.EEXIST)
            {
                // ENOTDIR: a cluster in use has a file where the trace has a directory. The replay will show what that costs.
                return made.Errno is Errno.Ok or Errno.ENOTDIR
                    ? (made.Attributes?.Key, made.Errno == Errno.Ok)
                    : throw new BwmmsException(made.Errno, $"cannot seed {at}: {made.Errno.Describe()}");
            }
        }

        return node.IsUsedByKey || node.Children is not null
            ? ((await client.SendAsync(Requests.Stat(at, followLink: true), cancellationToken)).Attributes?.Key, false)
            : (null, false);
    }

    private sealed record Directory(SeedNode Node, InodeKey Key, string Path);
}
