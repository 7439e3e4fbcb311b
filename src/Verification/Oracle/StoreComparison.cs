using System.Text;
using Bwmms.MetadataServer;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>Compares the store with the reference tree. The only server code that it uses is the code that decodes a row.</summary>
internal static class StoreComparison
{
    /// <summary>Compares every row and every name. Extras and contents are compared only for the inodes that the batch wrote to.</summary>
    public static bool AreEqual(ReferenceTree tree, MemoryStore store, WriteBatch batch)
    {
        var inodes = tree.Inodes.Values.ToDictionary(inode => inode.Key.Ino);
        return store.Inodes().Count() == inodes.Count
            && store.Inodes().All(row => inodes.GetValueOrDefault(row.Key.Ino) is { } inode
                && inode.Fits(row.ToAttributes()) && inode.Parent == row.Parent
                && (!batch.Inodes.ContainsKey(row.Key.Ino) || (HasExtras(inode, Extras.Of(row)) && CountsItsChunks(row, store))))
            && store.Entries().Count() == inodes.Values.Sum(inode => inode.Names.Count)
            && store.Entries().All(entry =>
                inodes.GetValueOrDefault(entry.Directory)?.Names.GetValueOrDefault(Encoding.UTF8.GetString(entry.Name.Span)) == entry.Child)
            && batch.Inodes.Keys.Union(batch.Contents.Select(write => write.Ino))
                .All(ino => HasChunks(inodes.GetValueOrDefault(ino), [.. store.Chunks().Where(chunk => chunk.Ino == ino)]));
    }

    private static bool HasExtras(ReferenceInode inode, Extras extras) => inode.Fits(extras.Attributes) && inode.Fits(extras.Versions)
        && extras.Locks.Length == inode.Locks.Held.Count && inode.Locks.Held.TrueForAll(extras.Locks.Contains);

    /// <summary>A count that is too low could make a program that copies the file skip data.</summary>
    private static bool CountsItsChunks(InodeRow row, MemoryStore store) => row.ToAttributes().SparseBytes is not { } bytes
        || bytes >= store.Chunks().Where(chunk => chunk.Ino == row.Key.Ino && chunk.Version == 0)
            .Sum(chunk => Limits.InWholeBlocks(chunk.Data.Length));

    private static bool HasChunks(ReferenceInode? inode, List<ChunkRow> stored)
    {
        if (inode is null || inode.HasHeldWrites)
        {
            return stored.TrueForAll(chunk => inode is not null && (chunk.Version == 0 || inode.Versions.ContainsKey(chunk.Version)));
        }

        var wanted = inode.Versions.Add(0, inode.Contents).SelectMany(version => version.Value.Chunks(), (version, chunk) => (version.Key, chunk))
            .ToList();
        return stored.Count == wanted.Count && wanted.TrueForAll(one => stored.Exists(
            chunk => (chunk.Version, chunk.Index) == (one.Key, one.chunk.Index) && chunk.Data.AsSpan().SequenceEqual(one.chunk.Bytes)));
    }
}
