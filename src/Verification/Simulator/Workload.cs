using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Random operations on a tree that is kept small, so that they collide. Each run has its own mix.</summary>
internal sealed class Workload
{
    private static readonly string[] Names = ["a", "b", "c", "d"];

    private readonly SimWorld _world;
    private readonly History _history;
    private readonly InodeRequests _inodeRequests;
    private readonly int _inodesWanted;
    private readonly double _pathChance;
    private readonly OpCode[] _mix;
    private readonly List<InodeKey> _keysSeen = [InodeKey.Root];
    private uint _lastUid;

    public Workload(SimWorld world, History history)
    {
        (_world, _history, _inodesWanted) = (world, history, world.Pick([5, 10, 25]));
        (_inodeRequests, _pathChance) = (new InodeRequests(world), world.Pick([0.5, 0.95]));
        var onNames = Enum.GetValues<OpCode>().Where(operation => operation <= OpCode.Rename);
        _mix = [.. Mix(onNames, 1), .. Mix(InodeRequests.OnContents, world.Pick([0, 1, 2])), .. Mix(InodeRequests.OnAnyInode, world.Pick([0, 1]))];

        IEnumerable<OpCode> Mix(IEnumerable<OpCode> operations, int weight) =>
            operations.SelectMany(operation => Enumerable.Repeat(operation, weight * world.Pick([1, 1, 2, 8]) * Weight(operation)));

        static int Weight(OpCode operation) => operation is OpCode.Stat or OpCode.Rename ? 3
            : operation is OpCode.MakeDirectory or OpCode.Write or OpCode.Read or OpCode.SetExtendedAttribute ? 2
            : 1;
    }

    /// <summary>A directory whose names are left alone, so that the files in it never go. So are their contents.</summary>
    public InodeKey Reserved { get; set; }

    private ReferenceTree Tree => _history.Now;

    private IEnumerable<ReferenceInode> Inodes => Tree.Inodes.Values.Where(inode => inode.Key != Reserved && !inode.IsOrphan);

    /// <summary>Mostly one request; now and then two moves that would form a cycle if both succeeded.</summary>
    public FsRequest[] Next()
    {
        if (!_world.Chance(0.08))
        {
            return [NextRequest()];
        }

        var (first, second) = (Any(inode => inode.IsDirectory), Any(inode => inode.IsDirectory));
        return [MoveBelow(first, second), MoveBelow(second, first)];

        FsRequest MoveBelow(ReferenceInode moved, ReferenceInode top)
        {
            var below = Any(inode => inode.IsDirectory && Tree.IsWithin(inode.Key, top.Key));
            return below.Names.Count > 0 && _world.Chance(0.3)
                ? Exchange(In(below, _world.Pick([.. below.Names.Keys.Intersect(Names).DefaultIfEmpty(Names[0])])), NameOf(moved))
                : Requests.Rename(NameOf(moved), In(below, _world.Pick(Names)), replace: true);
        }
    }

    /// <summary>A file whose contents may be changed, or the root if there is none.</summary>
    public InodeKey AnyOwnFile() =>
        Inodes.Where(inode => inode.Kind == InodeKind.File && !IsReserved(inode)).ToList() is [_, ..] files ? _world.Pick(files).Key : InodeKey.Root;

    /// <summary>Uses a file that is open, or removes a name of it.</summary>
    public FsRequest NextOn(InodeKey file) => Tree.Find(file) is not { } inode ? Requests.Stat(file, followLink: false)
        : _world.Chance(0.3) ? (inode.IsOrphan ? Requests.Link(file, AnyName()) : Requests.Plain(OpCode.Unlink, NameOf(inode)))
        : _inodeRequests.Draw(_world.Pick([OpCode.Read, OpCode.Read, OpCode.Write, .. InodeRequests.OnContents]), inode, file);

    private FsRequest NextRequest()
    {
        var (operation, count) = (_world.Pick(_mix), Inodes.Count());
        bool makes = operation is OpCode.Create or OpCode.MakeDirectory or OpCode.Symlink;
        if (makes && count > _inodesWanted)
        {
            operation = _world.Pick([OpCode.Unlink, OpCode.RemoveDirectory]);
        }
        else if (!makes && count < _inodesWanted / 2 && _world.Chance(0.5))
        {
            operation = _world.Pick([OpCode.Create, OpCode.MakeDirectory]);
        }

        return operation switch
        {
            OpCode.Stat when _world.Chance(0.03) => Requests.Stat(Inode(), followLink: false) with { Flags = RequestFlags.FromHost },
            OpCode.Stat => Requests.Stat(Inode(), followLink: _world.Chance(0.5)),
            OpCode.ReadLink => Requests.Plain(operation, Inode(inode => inode.Kind == InodeKind.Symlink)),
            OpCode.ReadDirectory => Requests.ReadDirectory(Inode(inode => inode.IsDirectory)),
            OpCode.SetAttributes => Requests.SetAttributes(Inode(), new AttributeChanges { Uid = ++_lastUid }, followLink: _world.Chance(0.5)),
            OpCode.Symlink => Requests.Symlink(AnyName(), _world.Pick(["", "../", "/"]) + _world.Pick(Names)),
            OpCode.Link => Requests.Link(Inode(inode => !inode.IsDirectory), AnyName()),
            OpCode.Rename when _world.Chance(0.2) => Exchange(NameOf(Any(_ => true)), _world.Chance(0.9) ? NameOf(Any(_ => true)) : AnyName()),
            OpCode.Rename => Requests.Rename(NameOf(Any(_ => true)), AnyName(), replace: _world.Chance(0.8)),
            OpCode.Unlink => Requests.Plain(operation, NameOf(Any(inode => !inode.IsDirectory))),
            OpCode.RemoveDirectory => Requests.Plain(operation, NameOf(Any(inode => inode.IsDirectory && inode.Names.Count == 0))),
            OpCode.Create when _world.Chance(0.1) => Requests.Plain(operation, AnyName()) with { File = new() { Kind = InodeKind.Fifo } },
            OpCode.Create => Requests.Plain(operation, AnyName()) with { Flags = _world.Pick([RequestFlags.None, RequestFlags.Open]) },
            OpCode.MakeDirectory => Requests.Plain(operation, AnyName()),
            _ => OnInode(operation),
        };
    }

    private static FsRequest Exchange(Location one, Location other) =>
        Requests.Rename(one, other, replace: true) with { Flags = RequestFlags.Exchange };

    /// <summary>Where there are reserved files, a path could come to lead to one. So contents are then changed only by key.</summary>
    private FsRequest OnInode(OpCode operation)
    {
        bool isOnContents = InodeRequests.OnContents.Contains(operation);
        if (isOnContents && Reserved != default && operation is OpCode.Write or OpCode.RestoreVersion or OpCode.Sync)
        {
            var file = Tree.Inodes[AnyOwnFile()];
            return _inodeRequests.Draw(operation, file, file.Key);
        }

        bool wantsUsed = _world.Chance(0.7) && Inodes.Any(IsUsed);
        var inode = Any(inode => wantsUsed ? IsUsed(inode) : !isOnContents || inode.Kind == InodeKind.File);
        return _inodeRequests.Draw(operation, inode, _world.Chance(_pathChance) ? NameOf(inode) : inode.Key);

        bool IsUsed(ReferenceInode inode) => isOnContents ? inode.Contents.Size + inode.LastVersion > 0 : !inode.ExtendedAttributes.IsEmpty;
    }

    private bool IsReserved(ReferenceInode file) => Tree.Find(Reserved)?.Names.ContainsValue(file.Key) == true;

    /// <summary>Now and then it is not of the kind that was asked for, so that refusals are tried too.</summary>
    private ReferenceInode Any(Func<ReferenceInode, bool> wanted)
    {
        List<ReferenceInode> inodes = [.. Inodes.Where(wanted)];
        var inode = _world.Pick(inodes.Count == 0 || _world.Chance(0.05) ? [.. Inodes] : inodes);
        _keysSeen.Add(inode.Key);
        return inode;
    }

    private Location Inode(Func<ReferenceInode, bool>? wanted = null) =>
        _world.Chance(0.05) ? _world.Pick(_keysSeen)
        : Any(wanted ?? (_ => true)) is var inode && _world.Chance(_pathChance) ? NameOf(inode)
        : inode.Key;

    private Location AnyName() =>
        In(Any(inode => inode.IsDirectory), (_world.Chance(0.1) ? _world.Pick([.. Names, ".."]) + "/" : "") + _world.Pick(Names));

    private Location NameOf(ReferenceInode inode) => Holder(inode) is var (directory, name) ? In(directory, name) : AnyName();

    /// <summary>The same place, by a path that starts some way further up.</summary>
    private Location In(ReferenceInode directory, string path) => _world.Chance(_pathChance) && Holder(directory) is var (parent, name)
        ? In(parent, $"{name}/{path}")
        : new Location(directory.Key, path);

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
