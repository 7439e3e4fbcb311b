using System.Text;

namespace Bwmms.Replay;

/// <summary>
/// Works out what existed before a trace began. It plays the trace on a tree that starts unknown, and the first time an
/// operation needs a name that the trace has not made, that name joins the seed, under the directory's original name.
/// Recorded results decide what an operation needs; one without a result is taken to have succeeded.
/// </summary>
internal sealed class SeedPlanner() : TreeWalker(new SeedNode { Evidence = Evidence.Certain, Kind = NodeKind.Directory })
{
    private const string Filler = ".bwmms-filler";

    // Parents come before their children, so Decide can go through the list backwards.
    private readonly List<SeedNode> _undecided = [];

    // The evidence that the present walk gives for the directories on its path, and for its last name.
    private Evidence _ofParents;
    private Evidence _ofLast;
    private bool _makesParents;

    private SeedNode Seed => Root.Seed!;

    public void Add(in TraceOperation operation)
    {
        var (verb, result) = (operation.Verb, operation.Result);
        bool failed = result is "ENOENT" or "EEXIST" or "ENOTDIR" or "EISDIR" or "ENOTEMPTY" or "EINVAL" or "ELOOP" or "EPERM";
        bool isExclusive = verb is Verb.Create or Verb.MkDir or Verb.Symlink;
        var evidence = result == "ENOENT" ? Evidence.None
            : result.Length > 0 || (operation.IsChange && verb != Verb.RmTree) ? Evidence.Certain
            : Evidence.Guessed;
        if (result == "ENOTDIR" && verb is not (Verb.ReadDir or Verb.RmDir or Verb.Rename))
        {
            BlockPath(operation.HasTargetPath ? operation.Target : operation.Path);
            return;
        }

        bool makesLast = isExclusive || verb is Verb.Touch or Verb.Put or Verb.MkDirs;
        _makesParents = verb is Verb.Put or Verb.MkDirs && !failed;
        var ofLast = result == "ENOENT" ? (operation.HasTargetPath ? Evidence.None : Evidence.Absent)
            : makesLast && !failed ? (verb == Verb.MkDirs ? Evidence.Undecided : Evidence.Absent)
            : evidence;
        if (Find(operation.Path, evidence, ofLast, Follows(verb)) is not { } place)
        {
            return;
        }

        Classify(place.Node, operation);
        if (operation.HasTargetPath)
        {
            AddTarget(operation, place, evidence, failed);
        }
        else if (!failed && place.Name.Length > 0)
        {
            Change(operation, place, makesLast, isExclusive);
        }
        else if (result == "ENOENT" && place is { Name.Length: > 0, Node.Seed: { Evidence: Evidence.Guessed } guess })
        {
            guess.Evidence = Evidence.Absent;
            place.Directory.Remove(place.Name);
        }
    }

    /// <summary>Call after the last operation. Until <see cref="Finish"/>, the seed also has the names that were absent.</summary>
    public SeedNode Decide()
    {
        foreach (var node in Enumerable.Reverse(_undecided))
        {
            bool isNeeded = node.WasReadAsLink || node.Children?.Values.Any(child => child.Exists) == true;
            node.Evidence = isNeeded ? Evidence.Certain : Evidence.Absent;
        }

        return Seed;
    }

    /// <summary>Removes the absent names from the seed, and gives each seeded symbolic link a hidden target beside it.</summary>
    public SeedNode Finish()
    {
        var pending = new Stack<SeedNode>([Seed]);
        while (pending.TryPop(out var node))
        {
            var children = node.Children?.Where(pair => pair.Value.Exists).ToList() ?? [];
            node.Kind = children.Count > 0 ? NodeKind.Directory : node.Kind == NodeKind.Unknown ? NodeKind.File : node.Kind;
            node.Children = children.Count > 0 ? [] : null;
            foreach (var (name, child) in children)
            {
                pending.Push(child);
                string real = child.WasReadAsLink ? $".bwmms-target-{node.Children!.Count}" : name;
                node.Children![real] = child;
                if (child.WasReadAsLink)
                {
                    node.Children[name] = new SeedNode { Evidence = Evidence.Certain, Kind = NodeKind.Symlink, LinkText = real };
                }
            }
        }

        return Seed;
    }

    public static bool Follows(Verb verb) => verb is Verb.Open or Verb.ReadDir or Verb.SetAttr or Verb.Touch or Verb.Put or Verb.MkDirs;

    protected override ModelNode? Step(ModelNode directory, ReadOnlySpan<char> name, bool isLast, bool mustBeDirectory)
    {
        var evidence = isLast ? _ofLast : _makesParents && directory.Seed?.Evidence == Evidence.Undecided ? Evidence.Undecided : _ofParents;
        if (!directory.TryGetUsed(name, out var node) && directory.Seed is { } known && Encoding.UTF8.GetByteCount(name) <= Limits.MaxNameBytes)
        {
            (known.Children ??= []).TryAdd(name.ToString(), new SeedNode { Evidence = evidence == Evidence.Absent ? evidence : Evidence.None });
            node = directory.Find(name);
        }

        if (node?.Seed is { } seed && isLast && seed.Evidence == Evidence.None && evidence == Evidence.Absent)
        {
            seed.Evidence = Evidence.Absent;
            directory.Remove(name.ToString());
            return null;
        }

        if (node?.Seed is { Evidence: not Evidence.Undecided } found && evidence > found.Evidence)
        {
            found.Evidence = evidence;
            if (evidence == Evidence.Undecided)
            {
                _undecided.Add(found);
            }
        }

        // This holds even if the operation gave ENOENT: a path through a file would have given ENOTDIR.
        Suggest(node, mustBeDirectory ? NodeKind.Directory : NodeKind.Unknown);
        return node is null && !isLast && _makesParents ? Add(new Place(directory, name.ToString(), null), NodeKind.Directory) : node;
    }

    private static void Suggest(ModelNode? node, NodeKind kind)
    {
        if (node?.Seed is { Kind: NodeKind.Unknown } seed)
        {
            seed.Kind = kind;
        }
    }

    private static void Classify(ModelNode? node, in TraceOperation operation)
    {
        Suggest(node, (operation.Verb, operation.Result) switch
        {
            (_, "ENOENT") or (Verb.Rename, _) => NodeKind.Unknown,
            (_, "ENOTDIR") => NodeKind.File,
            (_, "EISDIR" or "ENOTEMPTY") or (Verb.Link, "EPERM") or (Verb.ReadDir or Verb.RmDir or Verb.MkDirs, _) => NodeKind.Directory,
            (Verb.Touch or Verb.Put or Verb.Link or Verb.Unlink, _) => NodeKind.File,
            _ => NodeKind.Unknown,
        });
        if (node?.Seed is { } seed)
        {
            seed.WasReadAsLink |= operation is { Verb: Verb.ReadLink, Result: "" or TraceOperation.Ok };
            seed.WasOpened |= operation.Verb == Verb.Open;
            seed.MustEmpty |= operation is { Verb: Verb.RmDir, Result: "" or TraceOperation.Ok };
            seed.IsUsedByKey |= operation.Verb == Verb.GetAttr;
            seed.Reach = (operation.Verb, seed.Reach) switch
            {
                (Verb.RmTree, _) => Reach.Subtree,
                (Verb.ReadDir, Reach.None) => Reach.Names,
                _ => seed.Reach,
            };
        }

        if (operation is { Verb: Verb.RmDir, Result: "ENOTEMPTY" })
        {
            Fill(node);
        }
    }

    /// <summary>Seeds a filler in a directory that proved not to be empty, if the trace has named nothing in it.</summary>
    private static void Fill(ModelNode? directory)
    {
        if (directory?.Seed is { } seed && !directory.Names().Any(name => directory.Find(name)?.Seed is null or { Evidence: >= Evidence.Undecided }))
        {
            (seed.Children ??= []).TryAdd(Filler, new SeedNode { Evidence = Evidence.Certain });
        }
    }

    private static void Change(in TraceOperation operation, Place place, bool makesLast, bool isExclusive)
    {
        bool needsFreeName = isExclusive || (operation.Verb is Verb.Touch or Verb.Put && place.Node?.Kind == NodeKind.Directory);
        if (needsFreeName && place.Node?.Seed is { Evidence: Evidence.Guessed } guess)
        {
            // The earlier reads were checks that the name was free.
            guess.Evidence = Evidence.Absent;
            place = place with { Node = null };
        }

        if (makesLast && place.Node is null)
        {
            Add(place, KindMadeBy(operation.Verb), operation.Target);
        }
        else if (place.Node is not null && operation.Verb is Verb.Unlink or Verb.RmDir or Verb.RmTree)
        {
            place.Directory.Remove(place.Name);
        }
    }

    private Place? Find(string path, Evidence ofParents, Evidence ofLast, bool followLast)
    {
        (_ofParents, _ofLast) = (ofParents, ofLast);
        return Walk(path, followLast);
    }

    private void AddTarget(in TraceOperation operation, Place from, Evidence evidence, bool failed)
    {
        bool isTaken = operation.Result is "EEXIST" or "ENOTEMPTY" or "EISDIR" or "ENOTDIR";
        if (Find(operation.Target, evidence, isTaken ? Evidence.Certain : failed ? Evidence.None : Evidence.Absent, followLast: false) is not { } to)
        {
            return;
        }

        if (operation is { Verb: Verb.Rename, Result: "ENOTEMPTY" or "EISDIR" or "ENOTDIR" })
        {
            Suggest(from.Node, operation.Result == "EISDIR" ? NodeKind.File : NodeKind.Directory);
            Suggest(to.Node, operation.Result == "ENOTDIR" ? NodeKind.File : NodeKind.Directory);
            Fill(operation.Result == "ENOTEMPTY" ? to.Node : null);
        }

        if (failed || from.Node is null || from.Name.Length == 0 || to.Name.Length == 0)
        {
            return;
        }

        bool replacesFile = operation.Verb == Verb.Rename && to.Node?.Seed?.WasOpened == true
            && from.Node.Kind != NodeKind.Directory && to.Node.Kind != NodeKind.Directory;
        if (!replacesFile && to.Node?.Seed is { Evidence: Evidence.Guessed } guess)
        {
            // Earlier reads of the target were checks that the name was free, as before a create. Besides, a guessed name is seeded as a
            // file, which would block the rename of a directory.
            guess.Evidence = Evidence.Absent;
        }

        if (operation.Verb == Verb.Rename)
        {
            to.Node?.Seed?.MustEmpty = true;
            Move(from, to);
        }
        else if (to.Node?.Seed is { Evidence: < Evidence.Undecided } || to.Node is null)
        {
            to.Directory.Children[to.Name] = from.Node;
        }
    }

    /// <summary>
    /// Makes a path give ENOTDIR, by seeding the parent of its last name as a file, unless a file on the path is already known.
    /// </summary>
    private void BlockPath(string path)
    {
        _makesParents = false;
        Suggest(Find(path[..path.LastIndexOf('/')].TrimEnd('/'), Evidence.Certain, Evidence.Certain, followLast: true)?.Node, NodeKind.File);
    }
}
