using System.Globalization;

namespace Bwmms.Replay;

/// <summary>
/// Turns the requests of a log that names inodes into operations on paths. An inode is often used long before any line shows its name, as
/// when a client had it cached.
/// </summary>
/// <remarks>
/// 1. The first pass gives such an inode a placeholder in <c>/.inodes</c>. When a later line shows its name, the pass records where the
///    inode was before the log began.
/// 2. The second pass starts with every inode in that place. An inode whose name the log never shows stays in <c>/.inodes</c>.
/// </remarks>
internal sealed class InodeTree : IResolver<InodeRecord>
{
    public const string UnnamedFolder = ".inodes";

    private readonly TraceSink _sink;

    // The newest name of each inode.
    private readonly Dictionary<ulong, InodeName> _inodes = [];

    // For the second pass: the inodes that were there before the log, and the numbers that the log shows only some time after a create.
    private readonly List<InodeName> _older = [];
    private readonly Dictionary<long, ulong> _madeAs = [];

    private InodeName _root = null!;
    private InodeName _unnamed = null!;
    private bool _isLearning = true;
    private long _number;

    public InodeTree(TraceSink sink)
    {
        _sink = sink;
        Clear();
    }

    public void Learn(in InodeRecord record) => Apply(record);

    public void Rewind()
    {
        var origins = _older.Where(name => name.ReplacedBy is null).Select(name => (Path: PathBeforeTheLog(name), name.Number)).ToList();
        _isLearning = false;
        Clear();
        foreach (var (path, number) in origins.Where(origin => origin.Path is not null))
        {
            Identify(Find(new InodePath(InodePath.Root, path!), addsLast: true).Name!, number);
            _sink.Summary.InodeNumbers.Add((path!, number));
        }

        if (origins.Count(origin => origin.Path == $"/{UnnamedFolder}/{origin.Number}") is > 0 and var count)
        {
            _sink.Summary.Note("unnamed", $"the log shows no name for {Figures.Count(count, "inode")}, which the replay keeps in /{UnnamedFolder}");
        }
    }

    public void Resolve(in InodeRecord record)
    {
        var operation = Apply(record);
        if (operation is not null)
        {
            _sink.Add(record.Line, operation.Value);
        }
        else if (record.Verb is not null)
        {
            _sink.Ignore("inode that is gone");
        }
    }

    private static bool Makes(Verb? verb) => verb is Verb.Create or Verb.Touch or Verb.MkDir or Verb.MkDirs or Verb.Symlink;

    private static InodeName Add(InodeName directory, string name) => new InodeName { Origin = (directory, name) }.MoveTo(directory, name);

    private void Clear()
    {
        _inodes.Clear();
        (_root, _number) = (new InodeName { Number = InodePath.Root }, 0);
        _unnamed = Add(_root, UnnamedFolder);
        _inodes[InodePath.Root] = _root;
    }

    /// <summary>
    /// The operation for a record. Null if the record is not a request, or if its inode has lost its last name and so has no path.
    /// </summary>
    private TraceOperation? Apply(in InodeRecord record)
    {
        _number++;
        if (record.Verb is not { } verb)
        {
            Place(record);
            return null;
        }

        bool succeeded = record.Result is "" or TraceOperation.Ok;
        if (verb == Verb.Link && succeeded && record.At is { Inode: not InodePath.Root, Names: "" } && NameOf(record.At.Inode).Parent is null)
        {
            // The inode has lost every name that the log has shown, yet a link to it succeeded. So it has an unknown name: start afresh.
            _inodes.Remove(record.At.Inode);
        }

        var at = Find(record.At, addsLast: succeeded && !Makes(verb));
        var operation = new TraceOperation(verb, PathOf(at) ?? "") { Client = record.Client, Result = record.Result, Time = record.Time };
        var to = operation.HasTargetPath ? Find(record.To, addsLast: false) : default;
        operation = operation with { Target = (operation.HasTargetPath ? PathOf(to) : record.LinkText) ?? "" };
        if (operation.Path.Length == 0 || (operation.HasTargetPath && operation.Target.Length == 0)
            || (record.At.Names.Length == 0 && record.Result == "ENOENT"))
        {
            return null;
        }

        if (succeeded)
        {
            Change(record, at, to);
        }

        return operation with
        {
            Verb = verb switch
            {
                Verb.Stat or Verb.Open when record.At.Names.Length == 0 && at.Name?.Parent == _unnamed => Verb.GetAttr,
                Verb.SetAttr when at.Name is { IsSymlink: true } => Verb.LSetAttr,
                _ => verb,
            },
        };
    }

    private void Change(in InodeRecord record, Slot at, Slot to)
    {
        // A read with no recorded result may have found nothing. So a name that only such reads have used can still be created here.
        bool isMade = at.Name is null || (Makes(record.Verb) && at.Name.Number == 0 && at.Name.MadeAt == 0 && record.Verb != Verb.Touch);
        var name = isMade && at.Directory is not null
            ? new InodeName { MadeAt = _number, IsSymlink = record.Verb == Verb.Symlink }.MoveTo(at.Directory, at.Last)
            : at.Name!;
        Identify(name, record.Found != 0 ? record.Found : _madeAs.GetValueOrDefault(_number));
        if (record.Verb is Verb.Unlink or Verb.RmDir or Verb.RmTree && at.Directory is not null)
        {
            name.Remove();
        }
        else if (record.Verb == Verb.Rename && at.Directory is not null && to.Directory is not null)
        {
            name.MoveTo(to.Directory, to.Last);
        }
        else if (record.Verb == Verb.Link && to.Directory is not null)
        {
            Identify(new InodeName { MadeAt = _number, IsSymlink = name.IsSymlink }.MoveTo(to.Directory, to.Last), name.Number, isLink: true);
        }
    }

    /// <summary>
    /// Uses a debug line's path only for an inode that has no name yet. The path may be out of date, if a request that moves the inode is
    /// in progress.
    /// </summary>
    private void Place(in InodeRecord record)
    {
        if (!_inodes.ContainsKey(record.Found) || StandIn(record.Found) is not null)
        {
            Identify(Find(record.At, addsLast: true).Name!, record.Found);
        }
    }

    private void Identify(InodeName name, ulong number, bool isLink = false)
    {
        if (number is 0 or InodePath.Root || name.Number == number || name == _root || name == _unnamed)
        {
            return;
        }

        if (name.Number != 0)
        {
            // A client that the log does not cover has replaced the file. From now on both inode numbers lead to this name.
            _inodes.TryAdd(number, name);
            return;
        }

        if (!isLink && StandIn(number) is { } standIn && standIn != name)
        {
            if (!_isLearning)
            {
                return;
            }

            standIn.ReplaceBy(name);
        }

        (name.Number, name.OtherName, _inodes[number]) = (number, _inodes.GetValueOrDefault(number), name);
        if (_isLearning && name.MadeAt == 0)
        {
            _older.Add(name);
        }
        else if (_isLearning && name.MadeAt != _number)
        {
            _madeAs[name.MadeAt] = number;
        }
    }

    private InodeName? StandIn(ulong number) => _unnamed.Find(number.ToString(CultureInfo.InvariantCulture));

    private InodeName NameOf(ulong number)
    {
        if (!_inodes.TryGetValue(number, out var name))
        {
            Identify(name = Add(_unnamed, number.ToString(CultureInfo.InvariantCulture)), number);
        }

        while (name is { Parent: null, OtherName: { } older })
        {
            _inodes[number] = name = older;
        }

        return name;
    }

    /// <summary>
    /// Resolves a path. Unknown directories on the way are assumed to have existed all along, and so is an unknown last name if
    /// <paramref name="addsLast"/> is set.
    /// </summary>
    private Slot Find(InodePath path, bool addsLast)
    {
        var slot = new Slot(null, "", NameOf(path.Inode));
        foreach (string name in path.Names.Split('/', StringSplitOptions.RemoveEmptyEntries))
        {
            var directory = slot.Name ?? Add(slot.Directory!, slot.Last);
            slot = name is "." or ".."
                ? new Slot(null, "", name == "." ? directory : directory.Parent ?? directory)
                : new Slot(directory, name, directory.Find(name));
        }

        return slot.Name is null && addsLast ? slot with { Name = Add(slot.Directory!, slot.Last) } : slot;
    }

    private string? PathOf(Slot slot) =>
        Join(slot.Directory ?? slot.Name!, slot.Last, name => name.Parent is { } parent ? (parent, name.Name) : null);

    private string? PathBeforeTheLog(InodeName name) => Join(name, "", at => (at.ReplacedBy ?? at).Origin) is { } path
        && TraceSink.Check(new TraceOperation(Verb.Stat, path)) is null ? path : null;

    /// <summary>
    /// Builds a path by walking up to the root, or returns null if the walk does not get there. A damaged log can form a cycle, which
    /// yields a path that is then refused as too long.
    /// </summary>
    private string? Join(InodeName start, string last, Func<InodeName, (InodeName Directory, string Name)?> stepUp)
    {
        Stack<string> names = last.Length > 0 ? new([last]) : [];
        for (var (at, length) = (start, 0); at != _root && length <= TraceSink.MaxPathChars;)
        {
            if (stepUp(at) is not var (directory, name))
            {
                return null;
            }

            names.Push(name);
            (at, length) = (directory, length + name.Length + 1);
        }

        return "/" + string.Join('/', names);
    }

    /// <param name="Directory">Null if the path ends in no name.</param>
    /// <param name="Last">Its last name.</param>
    /// <param name="Name">Null if that is not known to be in use.</param>
    private readonly record struct Slot(InodeName? Directory, string Last, InodeName? Name);
}
