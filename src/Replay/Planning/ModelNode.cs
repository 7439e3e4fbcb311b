namespace Bwmms.Replay;

/// <summary>An inode in a <see cref="TreeWalker"/>'s picture of the namespace.</summary>
internal sealed class ModelNode(NodeKind kind, ModelNode? parent, SeedNode? seed = null, string linkText = "")
{
    private Dictionary<string, ModelNode?>.AlternateLookup<ReadOnlySpan<char>> _children;

    /// <summary>Null if the trace made it, in which case all its names are known.</summary>
    public SeedNode? Seed => seed;

    public NodeKind Kind => seed?.Kind ?? kind;

    public string LinkText => seed?.LinkText ?? linkText;

    /// <summary>Null for the root.</summary>
    public ModelNode? Parent { get; set; } = parent;

    public bool IsTouched { get; set; }

    /// <summary>Names that the trace has used. Null hides a seeded name that has been removed.</summary>
    public Dictionary<string, ModelNode?> Children =>
        _children.Dictionary ?? (_children = new Dictionary<string, ModelNode?>().GetAlternateLookup<ReadOnlySpan<char>>()).Dictionary;

    /// <summary>True if the trace has used the name, which it may have removed since.</summary>
    public bool TryGetUsed(ReadOnlySpan<char> name, out ModelNode? child)
    {
        child = null;
        return _children.Dictionary is not null && _children.TryGetValue(name, out child);
    }

    public ModelNode? Find(ReadOnlySpan<char> name)
    {
        if (!TryGetUsed(name, out var child) && seed?.Children is { } names
            && names.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(name, out string? known, out var seeded)
            && seeded.Evidence != Evidence.Absent)
        {
            Children[known] = child = new ModelNode(seeded.Kind, this, seeded);
        }

        return child;
    }

    public void Remove(string name)
    {
        if (seed?.Children?.GetValueOrDefault(name) is { Evidence: not Evidence.Absent })
        {
            Children[name] = null;
        }
        else
        {
            Children.Remove(name);
        }
    }

    public IEnumerable<string> Names() =>
        Children.Where(pair => pair.Value is not null).Select(pair => pair.Key)
            .Concat(seed?.Children?.Where(pair => pair.Value.Exists && !Children.ContainsKey(pair.Key)).Select(pair => pair.Key) ?? []);

    public bool IsInside(ModelNode ancestor)
    {
        var at = this;
        while (at is not null && at != ancestor)
        {
            at = at.Parent;
        }

        return at is not null;
    }
}
