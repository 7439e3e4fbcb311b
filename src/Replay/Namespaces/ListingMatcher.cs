using System.Text;

namespace Bwmms.Replay;

/// <summary>
/// Applies the lines of a listing, in any order, to the seed of a trace. The trace still decides which of its names exist, since the
/// listing may be from another day. The listing gives them their numbers, tells directories from files where the trace does not, and
/// adds what the trace comes to without naming it. No other line leaves anything behind.
/// </summary>
internal sealed class ListingMatcher(SeedNode root)
{
    public const int MaxAdded = 200_000;

    private readonly HashSet<SeedNode> _added = [];

    /// <summary>A name was left out for <see cref="MaxAdded"/>.</summary>
    public bool IsFull { get; private set; }

    /// <summary>False for the root.</summary>
    public bool Add(ReadOnlySpan<char> path, ulong number, bool isDirectory)
    {
        var (node, reach) = (root, root.Reach);
        foreach (var part in path.Split('/'))
        {
            if (path[part] is "" or ".")
            {
                continue;
            }

            NoteDirectory(node);
            if (Step(node, path[part], reach) is not { } child)
            {
                return true;
            }

            (node, reach) = (child, reach == Reach.Subtree ? reach : child.Reach);
        }

        node.ListedAs = number;
        NoteDirectory(isDirectory ? node : root);
        return node != root;
    }

    /// <summary>Of the names that the trace itself needs: how many the listing has and lacks, and the path of one that it lacks.</summary>
    public (long Found, long Missing, string? Example) Count()
    {
        (long found, long missing, string? example) = (0, 0, null);
        for (var pending = new Stack<(SeedNode Node, string Path)>([(root, "")]); pending.TryPop(out var directory);)
        {
            foreach (var (name, node) in directory.Node.Children?.Where(child => child.Value.Exists && !_added.Contains(child.Value)) ?? [])
            {
                (found, missing) = node.ListedAs != 0 ? (found + 1, missing) : (found, missing + 1);
                example ??= node.ListedAs != 0 ? null : $"{directory.Path}/{name}";
                pending.Push((node, example is null && node.Children is not null ? $"{directory.Path}/{name}" : ""));
            }
        }

        return (found, missing, example);
    }

    private static void NoteDirectory(SeedNode node) => node.Kind = node.Kind == NodeKind.Unknown ? NodeKind.Directory : node.Kind;

    private SeedNode? Step(SeedNode directory, ReadOnlySpan<char> name, Reach reach)
    {
        if (directory.Children is { } children && children.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(name, out var known))
        {
            return known.Exists ? known : null;
        }

        bool isWanted = reach != Reach.None && directory is { Kind: NodeKind.Directory, MustEmpty: false }
            && name is not ".." && !name.Contains('\0') && Encoding.UTF8.GetByteCount(name) <= Limits.MaxNameBytes;
        if (!isWanted || (IsFull = _added.Count == MaxAdded))
        {
            directory.HasOtherNames = true;
            return null;
        }

        var added = new SeedNode { Evidence = Evidence.Certain };
        (directory.Children ??= []).Add(name.ToString(), added);
        _added.Add(added);
        return added;
    }
}
