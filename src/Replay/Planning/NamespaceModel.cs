namespace Bwmms.Replay;

/// <summary>A name in a directory that an operation reads or writes. The empty name is the directory's listing.</summary>
internal readonly record struct Slot(ModelNode Directory, string Name);

/// <summary>
/// Plays a trace on the seeded tree, in memory, to learn two things about each operation: whether it touches an inode for the first time,
/// and so needs a host for it; and which names it depends on. Recording the names that an operation only walks through is the most costly
/// part, and is done only with <paramref name="notesWalks"/>.
/// </summary>
internal sealed class NamespaceModel(SeedNode seed, bool notesWalks) : TreeWalker(seed)
{
    private bool _touchedFirst;
    private bool _makesParents;
    private bool _walkIsFree;

    public long InodesTouched { get; private set; }

    /// <summary>The names that the latest operation read or wrote.</summary>
    public List<(Slot Slot, bool Writes)> Footprint { get; } = [];

    /// <summary>True if the operation touches some inode for the first time. Making an inode does not touch it.</summary>
    public bool Apply(in TraceOperation operation)
    {
        Footprint.Clear();
        var verb = operation.Verb;
        (_touchedFirst, _makesParents, _walkIsFree) = (false, verb is Verb.Put or Verb.MkDirs, verb == Verb.GetAttr);
        var found = Walk(operation.Path, SeedPlanner.Follows(verb));
        _walkIsFree = false;
        if (found is not { } place)
        {
            return _touchedFirst;
        }

        if (operation.HasTargetPath)
        {
            ApplyTwoPaths(operation, place);
        }
        else if (operation.IsChange)
        {
            Change(operation, place);
        }
        else if (place.Node is { } node)
        {
            Visit(node);
            if (verb == Verb.ReadDir)
            {
                Footprint.Add((new Slot(node, ""), true));
            }
        }

        return _touchedFirst;
    }

    protected override ModelNode? Step(ModelNode directory, ReadOnlySpan<char> name, bool isLast, bool mustBeDirectory)
    {
        Visit(directory);
        if (notesWalks)
        {
            Footprint.Add((new Slot(directory, name.ToString()), false));
        }

        var node = directory.Find(name);
        return node is null && !isLast && _makesParents ? Add(Write(new Place(directory, name.ToString(), null)), NodeKind.Directory) : node;
    }

    protected override void Visit(ModelNode node)
    {
        if (!_walkIsFree)
        {
            _touchedFirst |= !node.IsTouched;
            InodesTouched += node.IsTouched ? 0 : 1;
            node.IsTouched = true;
        }
    }

    private static bool IsDirectory(ModelNode node) => node.Kind == NodeKind.Directory;

    /// <summary>
    /// Records a change to a name. Changes to different names of a directory commute, but none commutes with a readdir. So a change
    /// counts as a reader of the listing, and a readdir as its writer.
    /// </summary>
    private Place Write(Place place)
    {
        Footprint.Add((new Slot(place.Directory, place.Name), true));
        Footprint.Add((new Slot(place.Directory, ""), false));
        return place;
    }

    private void Change(in TraceOperation operation, Place place)
    {
        Write(place);
        switch (operation.Verb, place.Node)
        {
            case (Verb.Create or Verb.MkDir or Verb.Symlink or Verb.Touch or Verb.Put or Verb.MkDirs, null):
                Add(place, KindMadeBy(operation.Verb), operation.Target);
                break;
            case (Verb.SetAttr or Verb.LSetAttr or Verb.Touch or Verb.Put or Verb.MkDirs, { } node):
                Visit(node);
                break;
            case (Verb.Unlink or Verb.RmDir, { } node) when place.Name.Length > 0 && IsDirectory(node) == (operation.Verb == Verb.RmDir):
                Visit(node);
                if (!node.Names().Any())
                {
                    place.Directory.Remove(place.Name);
                }

                break;
            case (Verb.RmTree, { } node) when place.Name.Length > 0:
                VisitTree(node);
                place.Directory.Remove(place.Name);
                break;
        }
    }

    private void ApplyTwoPaths(in TraceOperation operation, Place from)
    {
        if (Walk(operation.Target, followLast: false) is not { Name.Length: > 0 } to || from.Node is not { } node)
        {
            return;
        }

        Visit(node);
        Write(to);
        if (operation.Verb == Verb.Link)
        {
            if (to.Node is null && !IsDirectory(node))
            {
                to.Directory.Children[to.Name] = node;
            }

            return;
        }

        Write(from);
        Visit(to.Node ?? node);
        if (from.Name.Length > 0 && (to.Node is null || (IsDirectory(to.Node) == IsDirectory(node) && !to.Node.Names().Any())))
        {
            Move(from, to);
        }
    }

    private void VisitTree(ModelNode top)
    {
        var pending = new Stack<ModelNode>([top]);
        while (pending.TryPop(out var node))
        {
            Visit(node);
            node.Names().ToList().ForEach(name => pending.Push(node.Find(name)!));
        }
    }
}
