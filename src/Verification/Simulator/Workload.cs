using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Random operations on a tree that is kept small, so that they collide. Each run has its own mix.</summary>
internal sealed class Workload
{
    public static readonly string[] Names = ["a", "b", "c", "d"];

    private readonly SimWorld _world;
    private readonly History _history;
    private readonly RandomArguments _arguments;
    private readonly int _inodesWanted;
    private readonly double _pathChance;
    private readonly OpCode[] _mix;
    private readonly List<InodeKey> _keysSeen = [InodeKey.Root];
    private uint _lastUid;

    public Workload(SimWorld world, History history)
    {
        (_world, _history, _inodesWanted) = (world, history, world.Pick([5, 10, 25]));
        (_arguments, _pathChance) = (new RandomArguments(world), world.Pick([0.5, 0.95]));
        var onNames = Enum.GetValues<OpCode>().Where(code => code <= OpCode.Rename);
        _mix = [.. Mix(onNames, 1), .. Mix(Rule.OnContents, world.Pick([0, 1, 2])), .. Mix(Rule.OnAnyInode, world.Pick([0, 1]))];

        IEnumerable<OpCode> Mix(IEnumerable<OpCode> codes, int weight) =>
            codes.SelectMany(code => Enumerable.Repeat(code, weight * world.Pick([1, 1, 2, 8]) * Weight(code)));

        static int Weight(OpCode code) => code is OpCode.Stat or OpCode.Rename ? 3
            : code is OpCode.MakeDirectory or OpCode.Write or OpCode.Read or OpCode.SetExtendedAttribute ? 2
            : 1;
    }

    /// <summary>
    /// The directory of the files of <see cref="FileWorkload"/>. This workload changes neither its names nor those files' contents.
    /// </summary>
    public InodeKey Reserved { get; set; }

    private ReferenceTree Tree => _history.Now;

    private IEnumerable<ReferenceInode> Inodes => Tree.Inodes.Values.Where(inode => inode.Key != Reserved && !inode.IsOrphan);

    /// <summary>Usually one operation. Now and then two renames that would form a cycle if both succeeded.</summary>
    public Operation[] Next()
    {
        if (!_world.Chance(0.08))
        {
            return [NextOperation()];
        }

        var (first, second) = (Any(inode => inode.IsDirectory), Any(inode => inode.IsDirectory));
        return [MoveBelow(first, second), MoveBelow(second, first)];

        Operation MoveBelow(ReferenceInode moved, ReferenceInode top)
        {
            var below = Any(inode => inode.IsDirectory && Tree.IsWithin(inode.Key, top.Key));
            return below.Names.Count > 0 && _world.Chance(0.3)
                ? Exchange(In(below, _world.Pick([.. below.Names.Keys.Intersect(Names).DefaultIfEmpty(Names[0])])), NameOf(moved))
                : new Rename(NameOf(moved), In(below, _world.Pick(Names)));
        }
    }

    public InodeKey AnyDirectory() => Any(inode => inode.IsDirectory).Key;

    /// <summary>A file whose contents may be changed, or the root if there is none.</summary>
    public InodeKey AnyOwnFile() =>
        Inodes.Where(inode => inode.Kind == InodeKind.File && !IsReserved(inode)).ToList() is [_, ..] files ? _world.Pick(files).Key : InodeKey.Root;

    /// <summary>Uses a file that is open, or removes a name of it.</summary>
    public Operation NextOn(InodeKey file) => Tree.Find(file) is not { } inode ? new Stat(file)
        : _world.Chance(0.3) ? (inode.IsOrphan ? new Link(file, AnyName()) : new Unlink(NameOf(inode)))
        : Rule.For(_world.Pick([OpCode.Read, OpCode.Read, OpCode.Write, .. Rule.OnContents])).Draw(_arguments, inode, file);

    private Operation NextOperation()
    {
        var (code, count) = (_world.Pick(_mix), Inodes.Count());
        bool makes = code is OpCode.Create or OpCode.MakeDirectory or OpCode.Symlink;
        if (makes && count > _inodesWanted)
        {
            code = _world.Pick([OpCode.Unlink, OpCode.RemoveDirectory]);
        }
        else if (!makes && count < _inodesWanted / 2 && _world.Chance(0.5))
        {
            code = _world.Pick([OpCode.Create, OpCode.MakeDirectory]);
        }

        return code switch
        {
            OpCode.Stat when _world.Chance(0.03) => new Stat(Inode()) { IsFromHost = true },
            OpCode.Stat => new Stat(Inode()) { FollowsLink = _world.Chance(0.5) },
            OpCode.ReadLink => new ReadLink(Inode(inode => inode.Kind == InodeKind.Symlink)),
            OpCode.ReadDirectory => new ReadDir(Inode(inode => inode.IsDirectory)) { FollowsLink = true },
            OpCode.SetAttributes => new SetAttr(Inode(), new AttributeChanges { Uid = ++_lastUid }) { FollowsLink = _world.Chance(0.5) },
            OpCode.Symlink => new Symlink(AnyName(), Encoding.UTF8.GetBytes(_world.Pick(["", "../", "/"]) + _world.Pick(Names))),
            OpCode.Link when _world.Chance(0.5) && Tree.Inodes.Values.Where(inode => inode.IsOrphan).ToList() is [_, ..] orphans =>
                new Link(_world.Pick(orphans).Key, AnyName()) { MayBeUnnamed = _world.Chance(0.9) },
            OpCode.Link => new Link(Inode(inode => !inode.IsDirectory), AnyName()),
            OpCode.Rename when _world.Chance(0.2) => Exchange(NameOf(Any(_ => true)), _world.Chance(0.9) ? NameOf(Any(_ => true)) : AnyName()),
            OpCode.Rename when count <= _inodesWanted && _world.Chance(0.1) =>
                new Rename(NameOf(Any(_ => true)), AnyName()) { Whiteout = default(AttributeChanges) },
            OpCode.Rename => new Rename(NameOf(Any(_ => true)), AnyName()) { NoReplace = !_world.Chance(0.8) },
            OpCode.Unlink => new Unlink(NameOf(Any(inode => !inode.IsDirectory))),
            OpCode.RemoveDirectory => new RmDir(NameOf(Any(inode => inode.IsDirectory && inode.Names.Count == 0))),
            OpCode.Create when _world.Chance(0.1) => new Create(AnyName()) { SpecialKind = InodeKind.Fifo },
            OpCode.Create when _world.Chance(0.15) => new CreateUnnamed(Inode(inode => inode.IsDirectory)),
            OpCode.Create => new Create(AnyName()) { Opens = _world.Pick([false, true]) },
            OpCode.MakeDirectory => new MkDir(AnyName()),
            _ => OnInode(Rule.For(code)),
        };
    }

    private static Rename Exchange(WalkCursor one, WalkCursor other) => new(one, other) { Exchange = true };

    /// <summary>
    /// If there are reserved files, contents are changed only by key, because a concurrent change could make a path lead to one of them.
    /// </summary>
    private Operation OnInode(Rule rule)
    {
        bool isOnContents = rule.Subject != Subject.AnyInode;
        if (rule.Subject == Subject.OwnFile && Reserved != default)
        {
            var file = Tree.Inodes[AnyOwnFile()];
            return rule.Draw(_arguments, file, file.Key);
        }

        bool wantsUsed = _world.Chance(0.7) && Inodes.Any(IsUsed);
        var inode = Any(inode => wantsUsed ? IsUsed(inode) : !isOnContents || inode.Kind == InodeKind.File);
        return rule.Draw(_arguments, inode, _world.Chance(_pathChance) ? NameOf(inode) : inode.Key);

        bool IsUsed(ReferenceInode inode) => isOnContents ? inode.Contents.Size + inode.LastVersion > 0 : !inode.ExtendedAttributes.IsEmpty;
    }

    private bool IsReserved(ReferenceInode file) => Tree.Find(Reserved)?.Names.ContainsValue(file.Key) == true;

    /// <summary>Picks an inode. Now and then it is not of the wanted kind, so that errors are tested too.</summary>
    private ReferenceInode Any(Func<ReferenceInode, bool> wanted)
    {
        List<ReferenceInode> inodes = [.. Inodes.Where(wanted)];
        var inode = _world.Pick(inodes.Count == 0 || _world.Chance(0.05) ? [.. Inodes] : inodes);
        _keysSeen.Add(inode.Key);
        return inode;
    }

    private WalkCursor Inode(Func<ReferenceInode, bool>? wanted = null) =>
        _world.Chance(0.05) ? _world.Pick(_keysSeen)
        : Any(wanted ?? (_ => true)) is var inode && _world.Chance(_pathChance) ? NameOf(inode)
        : inode.Key;

    private WalkCursor AnyName() =>
        In(Any(inode => inode.IsDirectory), (_world.Chance(0.1) ? _world.Pick([.. Names, ".."]) + "/" : "") + _world.Pick(Names));

    private WalkCursor NameOf(ReferenceInode inode) => Holder(inode) is var (directory, name) ? In(directory, name) : AnyName();

    /// <summary>
    /// A cursor for <paramref name="path"/> in the directory. It may start some levels further up, and so have a longer path to the same place.
    /// </summary>
    private WalkCursor In(ReferenceInode directory, string path) => _world.Chance(_pathChance) && Holder(directory) is var (parent, name)
        ? In(parent, $"{name}/{path}")
        : new WalkCursor(directory.Key, Encoding.UTF8.GetBytes(path));

    private (ReferenceInode Directory, string Name)? Holder(ReferenceInode inode)
    {
        foreach (var directory in inode.IsDirectory ? [Tree.Inodes[inode.Parent]] : Inodes)
        {
            if (directory.Names.FirstOrDefault(name => name.Value == inode.Key).Key is { } found)
            {
                return (directory, found);
            }
        }

        return null;
    }
}
