using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// Where a walk ended: at an inode, at a name in it, or with an errno. <paramref name="State"/> is the earliest state in which it can have
/// ended there.
/// </summary>
internal readonly record struct WalkEnd(InodeKey Key, string Name, int State, Errno Errno = Errno.Ok);

/// <summary>
/// Every way that a path can resolve while the tree changes. As on Linux, each lookup is atomic, and sees the same state as the lookup before
/// it or a later state. At a close-to-open site, each lookup may instead see any state since the one that <paramref name="stale"/> gives.
/// </summary>
internal sealed class ReferenceWalk(IReadOnlyList<ReferenceTree> states, bool stopsAtParent, bool followsLast, OldestState? stale)
{
    private const int MaxLinksFollowed = 40;

    private readonly HashSet<(InodeKey, string, int Links, int State)> _tried = [];

    public IEnumerable<WalkEnd> From(WalkCursor cursor, int state) => From(cursor.Start, Encoding.UTF8.GetString(cursor.Path.Span), 0, state);

    private IEnumerable<WalkEnd> From(InodeKey at, string path, int links, int state)
    {
        (at, path) = (path.StartsWith('/') ? InodeKey.Root : at, path.TrimStart('/'));
        return !_tried.Add((at, path, links, state)) ? []
            : path.Length == 0 || (stopsAtParent && !path.Contains('/', StringComparison.Ordinal)) ? [new WalkEnd(at, path, state)]
            : Descend(at, path, links, state);
    }

    private IEnumerable<WalkEnd> Descend(InodeKey at, string path, int links, int first)
    {
        string name = path.Split('/')[0];
        string tail = path[name.Length..];
        HashSet<InodeKey?> seen = [];
        for (int state = stale?.Invoke(at, name) ?? first; state < states.Count; state++)
        {
            if (states[state].Find(at) is not { } directory)
            {
                continue;
            }

            var child = name == "." ? directory : name == ".." ? states[state].Find(directory.Parent) : states[state].Find(directory, name);
            if (!seen.Add(child?.Key))
            {
                continue;
            }

            int next = stale is null ? state : first;
            bool follows = child is { Kind: InodeKind.Symlink } && (tail.Length > 0 || followsLast);
            var ends = child is null ? Fail(directory.IsDirectory ? Errno.ENOENT : Errno.ENOTDIR)
                : follows ? (links == MaxLinksFollowed ? Fail(Errno.ELOOP) : From(at, child.LinkText + tail, links + 1, next))
                : tail.Length > 0 && !child.IsDirectory ? Fail(Errno.ENOTDIR)
                : From(child.Key, tail.TrimStart('/'), links, next);
            foreach (var end in ends)
            {
                yield return end;
            }
        }

        WalkEnd[] Fail(Errno errno) => [new WalkEnd(default, "", first, errno)];
    }
}
