namespace Bwmms.Replay;

/// <summary>
/// Where a walk ended: a name in a directory, and its inode if it has one. After <c>.</c>, <c>..</c> or <c>/</c> the name
/// is empty.
/// </summary>
internal readonly record struct Place(ModelNode Directory, string Name, ModelNode? Node);

/// <summary>Resolves paths in a tree of <see cref="ModelNode"/>s as the servers do. What a step means is up to the subclass.</summary>
internal abstract class TreeWalker(SeedNode seed)
{
    private const int MaxLinksFollowed = 40;

    protected ModelNode Root { get; } = new(NodeKind.Directory, parent: null, seed);

    /// <summary>Null if the walk fails before its last name.</summary>
    protected Place? Walk(string path, bool followLast)
    {
        var directory = Root;
        var rest = path.AsSpan().TrimStart('/');
        for (int links = 0; !rest.IsEmpty;)
        {
            int slash = rest.IndexOf('/');
            var name = slash < 0 ? rest : rest[..slash];
            var tail = rest[name.Length..];
            rest = tail.TrimStart('/');
            if (name is "." or "..")
            {
                Visit(directory);
                directory = name is "." ? directory : directory.Parent ?? Root;
                continue;
            }

            var node = Step(directory, name, isLast: rest.IsEmpty, mustBeDirectory: !tail.IsEmpty);
            if (node is { Kind: NodeKind.Symlink } && (!tail.IsEmpty || followLast))
            {
                if (++links > MaxLinksFollowed)
                {
                    return null;
                }

                Visit(node);
                directory = node.LinkText.StartsWith('/') ? Root : directory;
                rest = string.Concat(node.LinkText, tail).AsSpan().TrimStart('/');
            }
            else if (!tail.IsEmpty && node is { Kind: NodeKind.File })
            {
                return null;
            }
            else if (rest.IsEmpty || node is null)
            {
                return rest.IsEmpty ? new Place(directory, name.ToString(), node) : null;
            }
            else
            {
                directory = node;
            }
        }

        return new Place(directory, "", directory);
    }

    protected static ModelNode Add(Place place, NodeKind kind, string linkText = "") =>
        place.Directory.Children[place.Name] = new ModelNode(kind, place.Directory, linkText: linkText);

    protected static NodeKind KindMadeBy(Verb verb) =>
        verb is Verb.MkDir or Verb.MkDirs ? NodeKind.Directory : verb == Verb.Symlink ? NodeKind.Symlink : NodeKind.File;

    /// <summary>Does nothing where the move would put a directory inside itself or changes nothing.</summary>
    protected static void Move(Place from, Place to)
    {
        if (from.Node is { } node && node != to.Node && !to.Directory.IsInside(node))
        {
            from.Directory.Remove(from.Name);
            to.Directory.Children[to.Name] = node;
            node.Parent = to.Directory;
        }
    }

    protected abstract ModelNode? Step(ModelNode directory, ReadOnlySpan<char> name, bool isLast, bool mustBeDirectory);

    /// <summary>The walk passes through an inode without looking up a name in it.</summary>
    protected virtual void Visit(ModelNode node)
    {
    }
}
