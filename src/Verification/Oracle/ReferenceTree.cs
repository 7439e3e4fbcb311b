using System.Collections.Immutable;
using System.Text;
using Bwmms.MdtCache;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>Modes and times are left out. The owner stands for every attribute that can be set.</summary>
internal sealed record ReferenceInode(InodeKey Key, InodeKind Kind, InodeKey Parent = default, string LinkText = "")
{
    public uint Uid { get; init; }

    public uint Links { get; init; }

    public ImmutableSortedDictionary<string, InodeKey> Names { get; init; } = ImmutableSortedDictionary.Create<string, InodeKey>(
        StringComparer.Ordinal);

    public bool IsDirectory => Kind == InodeKind.Directory;

    /// <summary>A file's size is a matter of its contents.</summary>
    public bool Fits(InodeAttributes told) =>
        (Key, Kind, Uid, Links) == (told.Key, told.Kind, told.Uid, told.LinkCount)
            && (Kind == InodeKind.File || told.Size == Names.Count + LinkText.Length);
}

/// <summary>One state of a namespace that no server has touched. It never changes, so old states cost little to keep.</summary>
internal sealed record ReferenceTree(ImmutableSortedDictionary<InodeKey, ReferenceInode> Inodes)
{
    public static ReferenceTree Empty { get; } = new ReferenceTree(ImmutableSortedDictionary<InodeKey, ReferenceInode>.Empty)
        .With(new ReferenceInode(InodeKey.Root, InodeKind.Directory, InodeKey.Root) { Links = 2 });

    public ReferenceInode? Find(InodeKey key) => Inodes.GetValueOrDefault(key);

    public ReferenceInode? Find(ReferenceInode directory, string name) => directory.Names.TryGetValue(name, out var key) ? Inodes[key] : null;

    public ReferenceTree With(ReferenceInode inode) => new(Inodes.SetItem(inode.Key, inode));

    public ReferenceTree Link(InodeKey directory, string name, ReferenceInode child)
    {
        var parent = Inodes[directory];
        return With(parent with { Names = parent.Names.Add(name, child.Key), Links = parent.Links + (child.IsDirectory ? 1u : 0) })
            .With(child.IsDirectory ? child with { Parent = directory } : child with { Links = child.Links + 1 });
    }

    /// <summary>Also returns the inode as it is without that name, so that it can be linked elsewhere.</summary>
    public (ReferenceTree Tree, ReferenceInode Child) Unlink(InodeKey directory, string name)
    {
        var parent = Inodes[directory];
        var child = Find(parent, name)!;
        var tree = With(parent with { Names = parent.Names.Remove(name), Links = parent.Links - (child.IsDirectory ? 1u : 0) });
        child = child.IsDirectory ? child : child with { Links = child.Links - 1 };
        return (child.IsDirectory || child.Links == 0 ? new(tree.Inodes.Remove(child.Key)) : tree.With(child), child);
    }

    public bool IsWithin(InodeKey directory, InodeKey ancestor) =>
        directory == ancestor || (directory != InodeKey.Root && IsWithin(Inodes[directory].Parent, ancestor));

    /// <summary>Files that are only open, and have no name, are no part of a tree.</summary>
    public bool IsWhatIsIn(IStoreSnapshot store)
    {
        var rows = store.Inodes().Where(row => row.LinkCount > 0).ToList();
        return rows.Count == Inodes.Count
            && rows.TrueForAll(row => Find(row.Key) is { } inode && inode.Fits(InodeOperations.AttributesOf(row)) && inode.Parent == row.Parent)
            && store.Entries().Count() == rows.Sum(row => Inodes[row.Key].Names.Count)
            && store.Entries().All(entry => rows.Exists(row =>
                row.Key.Ino == entry.Directory && Inodes[row.Key].Names.GetValueOrDefault(Encoding.UTF8.GetString(entry.Name.Span)) == entry.Child));
    }
}
