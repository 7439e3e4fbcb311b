namespace Bwmms.Replay;

/// <summary>
/// Resolves each <see cref="Ambiguity"/> of a log, by tracking which of its names are files and which are directories. When a later line
/// settles an earlier line's ambiguity, the first pass records that under the earlier line's number. The second pass then has the answer
/// when it reaches that line.
/// </summary>
internal sealed class PathTree(TraceSink sink) : IResolver<PathRecord>
{
    private readonly Dictionary<long, NodeKind> _hindsight = [];
    private Node _root = Node.NewRoot();
    private long _number;

    /// <summary>What a command shows of the names on its path.</summary>
    private enum Proof
    {
        /// <summary>Nothing: the command found no such path, or is logged whether or not it did.</summary>
        None,

        /// <summary>The names existed before the command.</summary>
        Existed,

        /// <summary>The names exist after the command, which may have created them.</summary>
        Exist,
    }

    public void Learn(in PathRecord record) => Apply(record);

    public void Rewind() => (_root, _number) = (Node.NewRoot(), 0);

    public void Resolve(in PathRecord record) => sink.Add(record.Line, Apply(record));

    private static string LastName(string path) => Path.GetFileName(path.TrimEnd('/'));

    private static Proof ProofOf(in TraceOperation operation) => operation switch
    {
        { Result: "ENOENT" } or { Result: "", Verb: Verb.Stat or Verb.ReadDir or Verb.RmTree } => Proof.None,
        { Verb: Verb.Create or Verb.Put or Verb.Touch or Verb.MkDir or Verb.MkDirs or Verb.Symlink } => Proof.Exist,
        _ => Proof.Existed,
    };

    private TraceOperation Apply(in PathRecord record)
    {
        _number++;
        var (operation, proof) = (record.Operation, ProofOf(record.Operation));
        if (TraceSink.Check(operation) is not null || Walk(operation.Path, proof) is not { } place)
        {
            return operation;
        }

        if (operation.Result is not ("" or TraceOperation.Ok))
        {
            return Failed(operation, place.Directory);
        }

        if (record.Ambiguity == Ambiguity.MakesParentsToo && (place.Node?.Exists == true || !place.HadParent || _hindsight.ContainsKey(_number)))
        {
            operation = operation with { Verb = Verb.MkDirs };
        }

        var node = Reach(place, proof, operation.Verb is Verb.MkDir or Verb.MkDirs ? NodeKind.Directory : record.Kind);
        node.MadeAt = operation.Verb == Verb.MkDir ? _number : node.MadeAt;
        if (operation.Verb is Verb.Unlink or Verb.RmDir or Verb.RmTree)
        {
            place.Directory.Children[place.Name] = null;
        }
        else if (operation.Verb == Verb.Rename)
        {
            // The old name is not remembered as deleted, because most renamed names are temporary and never appear again.
            place.Directory.Children.Remove(place.Name);
        }

        return (operation.Verb, record.Ambiguity) switch
        {
            (Verb.Rename, _) => Move(node, operation, mayMoveInto: record.Ambiguity == Ambiguity.MovesIntoDirectory),
            (_, Ambiguity.ListsFileToo) when KindOf(node) == NodeKind.File => operation with { Verb = Verb.Stat },
            (_, Ambiguity.RemovesDirectoryToo) when node.Kind == NodeKind.Directory => operation with { Verb = Verb.RmDir },
            _ => operation,
        };
    }

    /// <summary>
    /// Translates a failed command. These logs say "not found" for a path through a file too, where Linux gives ENOTDIR. Any other name
    /// on the path is seeded as a directory.
    /// </summary>
    private TraceOperation Failed(TraceOperation operation, Node directory)
    {
        for (var at = directory; at != _root && operation.Result == "ENOENT"; at = at.Parent!)
        {
            if (at is { Kind: NodeKind.File, Exists: true })
            {
                return operation with { Result = "ENOTDIR" };
            }

            Show(at, NodeKind.Directory);
        }

        return operation;
    }

    private Node Reach(Place place, Proof proof, NodeKind kind)
    {
        if (proof == Proof.Existed && place.Node?.Exists != true)
        {
            // This name existed before the log. So did the directories above it, and the mkdirs that seemed to create them did not.
            for (var at = place.Directory; at is { MadeAt: > 0 }; at = at.Parent)
            {
                (_hindsight[at.MadeAt], at.MadeAt) = (NodeKind.Directory, 0);
            }
        }

        var node = place.Node ?? (place.Directory.Children[place.Name] = new Node { Parent = place.Directory, IsNew = place.IsKnownAbsent });
        node.Exists |= proof != Proof.None;
        Show(node, kind);
        return node;
    }

    private void Show(Node node, NodeKind kind)
    {
        if (kind != NodeKind.Unknown)
        {
            if (node is { Kind: NodeKind.Unknown, ListedAt: > 0 })
            {
                _hindsight[node.ListedAt] = kind;
            }

            node.Kind = kind;
        }
    }

    private NodeKind KindOf(Node node)
    {
        if (node is { Kind: NodeKind.Unknown, ListedAt: 0 })
        {
            (node.ListedAt, node.Kind) = (_number, _hindsight.GetValueOrDefault(_number));
        }

        return node.Kind;
    }

    private TraceOperation Move(Node node, TraceOperation rename, bool mayMoveInto)
    {
        string name = LastName(rename.Path);
        var to = Walk(rename.Target, Proof.Exist);

        // A plain rename never replaces anything, so a target that exists is a directory. A second rename from one name is more likely
        // a file's next version, in a log that lacks the delete between them.
        bool isInto = to is null || _hindsight.ContainsKey(_number) || to.Value.Node switch
        {
            { Kind: NodeKind.Directory } => true,
            { Moved: var (_, earlier) } => earlier != name,
            var other => other is { Kind: NodeKind.Unknown, Exists: true },
        };
        if (mayMoveInto && isInto)
        {
            if (to is { Node: { Moved: not null, Kind: not NodeKind.Directory } } taken)
            {
                PutInsideDirectory(taken);
            }

            return Move(node, rename with { Target = $"{rename.Target.TrimEnd('/')}/{name}" }, mayMoveInto: false);
        }

        if (to is { } place)
        {
            place.Directory.Children[place.Name] = node;
            (node.Parent, node.Moved) = (place.Directory, mayMoveInto && !place.IsKnownAbsent ? (_number, name) : null);
        }

        return rename;
    }

    /// <summary>Null for the root.</summary>
    private Place? Walk(string path, Proof proof)
    {
        Place? place = null;
        foreach (var range in path.AsSpan().Split('/'))
        {
            var name = path.AsSpan(range);
            if (name.IsEmpty)
            {
                continue;
            }

            bool hadParent = place is null or { Node.Exists: true };
            var directory = place is { } above ? Enter(above, name, proof) : _root;
            bool isKnown = directory.Children.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(name, out string? known, out var node);
            bool isAbsent = node is null ? isKnown || directory.IsNew : node is { IsNew: true, Exists: false };
            place = new Place(directory, isKnown ? known! : name.ToString(), node, hadParent, isAbsent);
        }

        return place;
    }

    private Node Enter(Place place, ReadOnlySpan<char> next, Proof proof)
    {
        if (place.Node is { Moved: var (_, oldName) } node && ProvesMovedInto(node, next, proof, hasNewName: place.Name != oldName))
        {
            place = place with { Node = PutInsideDirectory(place) };
        }

        return Reach(place, proof, proof == Proof.None ? NodeKind.Unknown : NodeKind.Directory);
    }

    /// <summary>
    /// Corrects an earlier guess: a rename that seemed to give a file this name in fact moved it into a directory of this name. Returns
    /// that directory.
    /// </summary>
    private Node PutInsideDirectory(Place place)
    {
        var node = place.Node!;
        var (number, oldName) = node.Moved!.Value;
        (_hindsight[number], node.Moved) = (NodeKind.Directory, null);
        return node.Parent = place.Directory.Children[place.Name] = new Node { Parent = place.Directory, Children = { [oldName] = node } };
    }

    /// <summary>Whether a path that continues below a renamed node shows that the rename moved the node into a directory of that name.</summary>
    private static bool ProvesMovedInto(Node node, ReadOnlySpan<char> next, Proof proof, bool hasNewName)
    {
        // A program that moves a/x to b/x may check for b/x/x, to catch this very mistake. So a lookup that proves nothing counts as
        // evidence only if the rename changed the name.
        string oldName = node.Moved!.Value.OldName;
        return (proof != Proof.None && node.Kind == NodeKind.File)
            || (next.SequenceEqual(oldName) && !node.Children.ContainsKey(oldName)
                && (proof == Proof.Existed || (proof == Proof.None && hasNewName)));
    }

    private readonly record struct Place(Node Directory, string Name, Node? Node, bool HadParent, bool IsKnownAbsent);

    private sealed class Node
    {
        public NodeKind Kind { get; set; }

        public Node? Parent { get; set; }

        /// <summary>A null is a name that the log has deleted.</summary>
        public Dictionary<string, Node?> Children => field ??= [];

        /// <summary>Some command has proved that the node exists. Until then, its name has only been looked up.</summary>
        public bool Exists { get; set; }

        /// <summary>The name was known to be free before, so this directory holds only what the log has put in it.</summary>
        public bool IsNew { get; init; }

        /// <summary>The number of the record that listed this node before its kind was known, or 0.</summary>
        public long ListedAt { get; set; }

        /// <summary>The number of the record that is assumed to have created this node, or 0.</summary>
        public long MadeAt { get; set; }

        /// <summary>
        /// The rename that is assumed to have given this node its name. A later line may show that it moved the node into a directory of
        /// that name instead.
        /// </summary>
        public (long Number, string OldName)? Moved { get; set; }

        public static Node NewRoot() => new() { Kind = NodeKind.Directory, Exists = true };
    }
}
