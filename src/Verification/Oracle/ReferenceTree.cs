using System.Collections.Immutable;

namespace Bwmms.Verification;

/// <summary>One state of the reference namespace, which no server code touches. It is immutable, so old states cost little to keep.</summary>
internal sealed record ReferenceTree(ImmutableSortedDictionary<InodeKey, ReferenceInode> Inodes)
{
    public static ReferenceTree Empty { get; } = new ReferenceTree(ImmutableSortedDictionary<InodeKey, ReferenceInode>.Empty)
        .With(new ReferenceInode(InodeKey.Root, InodeKind.Directory, InodeKey.Root) { Links = 2 });

    /// <summary>When this became the current state.</summary>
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

    /// <summary>
    /// Removes a name. It also returns the inode without that name, so that a rename can link it elsewhere. A regular file that loses its last
    /// name stays in the tree, as an orphan.
    /// </summary>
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
