using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Random operations on a tree that is kept small, so that they collide. Each run has its own mix.</summary>
internal sealed class Workload
{
    private static readonly string[] Names = ["a", "b", "c", "d"];

    private readonly SimWorld _world;
    private readonly History _history;
    private readonly int _inodesWanted;
    private readonly FsOperation[] _mix;
    private readonly List<InodeKey> _keysSeen = [InodeKey.Root];
    private uint _lastUid;

    public Workload(SimWorld world, History history)
    {
        (_world, _history, _inodesWanted) = (world, history, world.Pick([5, 10, 25]));
        _mix = [.. Enum.GetValues<FsOperation>().Where(operation => operation <= FsOperation.Rename)
            .SelectMany(operation => Enumerable.Repeat(operation, world.Pick([1, 1, 2, 8]) * Weight(operation)))];

        static int Weight(FsOperation operation) =>
            operation is FsOperation.Stat or FsOperation.Rename ? 3 : operation == FsOperation.MakeDirectory ? 2 : 1;
    }

    /// <summary>A directory whose names are left alone, so that the files in it never go.</summary>
    public InodeKey Reserved { get; set; }

    private ReferenceTree Tree => _history.Now;

    private IEnumerable<ReferenceInode> Inodes => Tree.Inodes.Values.Where(inode => inode.Key != Reserved);

    /// <summary>Mostly one request; now and then two moves that would form a cycle if both succeeded.</summary>
    public FsRequest[] Next()
    {
        if (!_world.Chance(0.08))
        {
            return [NextRequest()];
        }

        var (first, second) = (Any(inode => inode.IsDirectory), Any(inode => inode.IsDirectory));
        return [MoveBelow(first, second), MoveBelow(second, first)];

        FsRequest MoveBelow(ReferenceInode moved, ReferenceInode top) => Requests.Rename(
            NameOf(moved), In(Any(inode => inode.IsDirectory && Tree.IsWithin(inode.Key, top.Key)), _world.Pick(Names)), replace: true);
    }

    private FsRequest NextRequest()
    {
        var operation = _world.Pick(_mix);
        bool makes = operation is FsOperation.Create or FsOperation.MakeDirectory or FsOperation.Symlink;
        if (makes && Tree.Inodes.Count > _inodesWanted)
        {
            operation = _world.Pick([FsOperation.Unlink, FsOperation.RemoveDirectory]);
        }
        else if (!makes && Tree.Inodes.Count < _inodesWanted / 2 && _world.Chance(0.5))
        {
            operation = _world.Pick([FsOperation.Create, FsOperation.MakeDirectory, FsOperation.MakeDirectory]);
        }

        return operation switch
        {
            FsOperation.Stat => Requests.Stat(Inode(), followLink: _world.Chance(0.5)),
            FsOperation.ReadLink => Requests.Plain(operation, Inode(inode => inode.Kind == InodeKind.Symlink)),
            FsOperation.ReadDirectory => Requests.ReadDirectory(Inode(inode => inode.IsDirectory)),
            FsOperation.SetAttributes => Requests.SetAttributes(Inode(), new AttributeChanges { Uid = ++_lastUid }, followLink: _world.Chance(0.5)),
            FsOperation.Symlink => Requests.Symlink(AnyName(), _world.Pick(["", "../", "/"]) + _world.Pick(Names)),
            FsOperation.Link => Requests.Link(Inode(inode => !inode.IsDirectory), AnyName()),
            FsOperation.Rename => Requests.Rename(NameOf(Any(_ => true)), AnyName(), replace: _world.Chance(0.8)),
            FsOperation.Unlink => Requests.Plain(operation, NameOf(Any(inode => !inode.IsDirectory))),
            FsOperation.RemoveDirectory => Requests.Plain(operation, NameOf(Any(inode => inode.IsDirectory && inode.Names.Count == 0))),
            _ => Requests.Plain(operation, AnyName()),
        };
    }

    /// <summary>Now and then it is not of the kind that was asked for, so that refusals are tried too.</summary>
    private ReferenceInode Any(Func<ReferenceInode, bool> wanted)
    {
        List<ReferenceInode> inodes = [.. Inodes.Where(wanted)];
        var inode = _world.Pick(inodes.Count == 0 || _world.Chance(0.05) ? [.. Inodes] : inodes);
        _keysSeen.Add(inode.Key);
        return inode;
    }

    private Location Inode(Func<ReferenceInode, bool>? wanted = null) =>
        _world.Chance(0.05) ? _world.Pick(_keysSeen) : Any(wanted ?? (_ => true)) is var inode && _world.Chance(0.5) ? inode.Key : NameOf(inode);

    private Location AnyName() =>
        In(Any(inode => inode.IsDirectory), (_world.Chance(0.1) ? _world.Pick([.. Names, ".."]) + "/" : "") + _world.Pick(Names));

    private Location NameOf(ReferenceInode inode) => Holder(inode) is var (directory, name) ? In(directory, name) : AnyName();

    /// <summary>The same place, by a path that starts some way further up.</summary>
    private Location In(ReferenceInode directory, string path) => _world.Chance(0.5) && Holder(directory) is var (parent, name)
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
