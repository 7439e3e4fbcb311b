using System.Security.Cryptography;
using System.Text;

namespace Bwmms.Storage;

internal sealed record FsckProblem(string Kind, string Detail);

/// <summary><paramref name="Problems"/> has the first <see cref="Fsck.MaxListed"/> of <paramref name="ProblemCount"/>.</summary>
internal sealed record FsckReport(long Inodes, long Entries, long ProblemCount, IReadOnlyList<FsckProblem> Problems);

/// <summary>Checks that a snapshot is one tree with correct counts. It changes nothing, and keeps a small tally for each inode.</summary>
internal sealed class Fsck
{
    public const int MaxListed = 1000;

    private readonly Dictionary<ulong, Tally> _inodes = [];
    private readonly List<FsckProblem> _problems = [];
    private long _problemCount;
    private long _entries;

    public static FsckReport Check(IStore store)
    {
        using var snapshot = store.OpenSnapshot();
        var fsck = new Fsck();
        fsck.Run(snapshot);
        return new FsckReport(fsck._inodes.Count, fsck._entries, fsck._problemCount, fsck._problems);
    }

    private void Run(IStoreSnapshot snapshot)
    {
        foreach (string problem in snapshot.PhysicalProblems())
        {
            Report("damaged file", problem);
        }

        foreach (var row in snapshot.Inodes())
        {
            _inodes[row.Key.Ino] = new Tally(row);
            if (row.Key.Ino >= snapshot.NextIno)
            {
                Report("allocation", $"inode {row.Key} has a number that was never reserved");
            }
        }

        foreach (var key in snapshot.FreeKeys().Where(key => _inodes.ContainsKey(key.Ino)))
        {
            Report("allocation", $"inode number {key.Ino} is both in use and free");
        }

        foreach (var entry in snapshot.Entries())
        {
            Count(entry);
        }

        foreach (var chunk in snapshot.Chunks())
        {
            Check(chunk);
        }

        if (_inodes.GetValueOrDefault(InodeKey.Root.Ino) is not { IsDirectory: true } root || root.Key != InodeKey.Root)
        {
            Report("root", "the root directory is missing");
        }

        foreach (var inode in _inodes.Values)
        {
            CheckCounts(inode);
            FindCycle(inode);
        }
    }

    private void Count(EntryRow entry)
    {
        _entries++;
        var name = entry.Name.Span;
        if (name.Length is 0 or > 255 || name.ContainsAny((byte)'/', (byte)0) || name.SequenceEqual("."u8) || name.SequenceEqual(".."u8))
        {
            Report("bad name", $"{Describe(entry)} is not a valid name");
        }

        if (_inodes.GetValueOrDefault(entry.Directory) is not { IsDirectory: true } directory)
        {
            Report("stray entry", $"{Describe(entry)} is not in a directory that exists");
            return;
        }

        directory.Entries++;
        directory.Subdirectories += entry.IsDirectory ? 1 : 0;
        if (_inodes.GetValueOrDefault(entry.Child.Ino) is not { } child || child.Key != entry.Child)
        {
            Report("dangling entry", $"{Describe(entry)} names inode {entry.Child}, which does not exist");
            return;
        }

        child.Names++;
        child.NamedBy = directory;
        if (child.Kind != entry.Kind)
        {
            Report("kind", $"{Describe(entry)} says {entry.Kind}, but inode {child.Key} is a {child.Kind}");
        }
    }

    private void Check(ChunkRow chunk)
    {
        if (_inodes.GetValueOrDefault(chunk.Ino) is not { Kind: InodeKind.File } file)
        {
            Report("stray chunk", $"chunk {chunk.Index} belongs to inode {chunk.Ino}, which is no file");
        }
        else if (!SHA256.HashData(chunk.Data).AsSpan().SequenceEqual(chunk.Hash))
        {
            Report("damaged chunk", $"chunk {chunk.Index} of inode {file.Key with { Version = chunk.Version }} does not have its hash");
        }
        else if (chunk.Version == 0 && (chunk.Index * Limits.ChunkBytes) + chunk.Data.Length > file.Size)
        {
            Report("stray chunk", $"chunk {chunk.Index} of inode {file.Key} goes past the end of the file");
        }
    }

    private void CheckCounts(Tally inode)
    {
        bool isRoot = inode.Key == InodeKey.Root;
        if (inode.Names == 0 && !isRoot && inode.LinkCount > 0)
        {
            Report("orphan", $"inode {inode.Key} is in no directory");
            return;
        }

        long links = inode.IsDirectory ? 2 + inode.Subdirectories : inode.Names;
        if (inode.LinkCount != links)
        {
            Report("link count", $"inode {inode.Key} has a link count of {inode.LinkCount}, but {links} links");
        }

        if (!inode.IsDirectory)
        {
            return;
        }

        if (inode.Size != inode.Entries)
        {
            Report("entry count", $"directory {inode.Key} has a size of {inode.Size}, but {inode.Entries} entries");
        }

        if (inode.Names > (isRoot ? 0 : 1))
        {
            Report("linked directory", $"directory {inode.Key} has more names than a tree allows, which makes a cycle or a second path");
        }
        else if (inode.Parent != (inode.NamedBy ?? inode).Key)
        {
            Report("parent", $"directory {inode.Key} has {inode.Parent} as its parent, but is in {(inode.NamedBy ?? inode).Key}");
        }
    }

    /// <summary>Climbs towards the root until it meets an earlier climb, so all the climbs together visit each inode once.</summary>
    private void FindCycle(Tally start)
    {
        var at = start;
        for (; at is { ClimbedFrom: null }; at = at.NamedBy)
        {
            at.ClimbedFrom = start;
        }

        if (at is not null && at.ClimbedFrom == start)
        {
            Report("cycle", $"directory {at.Key} is its own ancestor");
        }
    }

    private static string Describe(EntryRow entry) => $"'{Encoding.UTF8.GetString(entry.Name.Span)}' in directory {entry.Directory}";

    private void Report(string kind, string detail)
    {
        if (++_problemCount <= MaxListed)
        {
            _problems.Add(new FsckProblem(kind, detail));
        }
    }

    private sealed class Tally(InodeRow row)
    {
        public InodeKey Key { get; } = row.Key;

        public InodeKind Kind { get; } = row.Kind;

        public uint LinkCount { get; } = row.LinkCount;

        public long Size { get; } = row.Size;

        public InodeKey Parent { get; } = row.Parent;

        public bool IsDirectory => Kind == InodeKind.Directory;

        public long Names { get; set; }

        public long Entries { get; set; }

        public long Subdirectories { get; set; }

        public Tally? NamedBy { get; set; }

        public Tally? ClimbedFrom { get; set; }
    }
}
