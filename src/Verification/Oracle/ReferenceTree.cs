using System.Collections.Immutable;

namespace Bwmms.Verification;

/// <summary>One state of a namespace that no server has touched. It never changes, so old states cost little to keep.</summary>
internal sealed record ReferenceTree(ImmutableSortedDictionary<InodeKey, ReferenceInode> Inodes)
{
    public static ReferenceTree Empty { get; } = new ReferenceTree(ImmutableSortedDictionary<InodeKey, ReferenceInode>.Empty)
        .With(new ReferenceInode(InodeKey.Root, InodeKind.Directory, InodeKey.Root) { Links = 2 });

    /// <summary>When it became the current state.</summary>
    public TimeSpan Since { get; init; }

    public ReferenceInode? Find(InodeKey key) => Inodes.GetValueOrDefault(key);

    public ReferenceInode? Find(ReferenceInode directory, string name) => directory.Names.TryGetValue(name, out var key) ? Inodes[key] : null;

    public ReferenceTree With(ReferenceInode inode) => new(Inodes.SetItem(inode.Key, inode));

    public ReferenceTree Without(InodeKey key) => new(Inodes.Remove(key));

    public ReferenceTree Link(InodeKey directory, string name, ReferenceInode child)
    {
        var parent = Inodes[directory];
        return With(parent with { Names = parent.Names.Add(name, child.Key), Links = parent.Links + (child.IsDirectory ? 1u : 0) })
            .With(child.IsDirectory ? child with { Parent = directory } : child with { Links = child.Links + 1 });
    }

    /// <summary>Also returns the inode as it is without that name, so that it can be linked elsewhere. A file stays, as an orphan.</summary>
    public (ReferenceTree Tree, ReferenceInode Child) Unlink(InodeKey directory, string name)
    {
        var parent = Inodes[directory];
        var child = Find(parent, name)!;
        var tree = With(parent with { Names = parent.Names.Remove(name), Links = parent.Links - (child.IsDirectory ? 1u : 0) });
        child = child.IsDirectory ? child : child with { Links = child.Links - 1 };
        return (child.IsDirectory || child is { Links: 0, Kind: not InodeKind.File } ? tree.Without(child.Key) : tree.With(child), child);
    }

    public bool IsWithin(InodeKey directory, InodeKey ancestor) =>
        directory == ancestor || (directory != InodeKey.Root && IsWithin(Inodes[directory].Parent, ancestor));
}
