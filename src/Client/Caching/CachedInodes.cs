using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// The inodes that a client caches, in LRU order. It releases the least recently used locks when memory is short, or when they are idle.
/// </summary>
internal sealed class CachedInodes(ClientCache cache)
{
    private readonly Dictionary<InodeKey, CachedFile> _files = [];
    private readonly LinkedList<CachedFile> _oldestFirst = new();

    public long Bytes { get; private set; }

    public int Locked => _oldestFirst.Count;

    public CachedFile? Find(InodeKey key) => _files.GetValueOrDefault(key);

    /// <summary>Takes a reference to the inode's entry, which is made if need be. Dispose of the result to drop the reference.</summary>
    public CachedFile Use(InodeKey key)
    {
        var file = Enter(key);
        file.Users++;
        return file;
    }

    /// <summary>As <see cref="Use"/>, but takes no reference. The caller must give the entry a lock, or <see cref="Weigh"/> it.</summary>
    public CachedFile Enter(InodeKey key)
    {
        var file = CollectionsMarshal.GetValueRefOrAddDefault(_files, key, out _) ??= new CachedFile(cache, key);
        file.UsedAt = cache.Node.Clock.GetTimestamp();
        if (file.Place.List is not null)
        {
            _oldestFirst.Remove(file.Place);
            _oldestFirst.AddLast(file.Place);
        }

        return file;
    }

    /// <summary>
    /// Counts the inode's memory again, and evicts if the cache is over its limit. Call it whenever the inode's cached state changes.
    /// </summary>
    public void Weigh(CachedFile file)
    {
        Count(file);
        ForgetIfUnused(file);
        if (Bytes > cache.Options.InodeBytes)
        {
            // Eviction is posted and not done now, so that an operation that has waited for a lock gets to use it first.
            cache.Node.Strand.Post(() => GiveBackWhile(_ => Bytes > cache.Options.InodeBytes));
        }
    }

    public void GiveBackIdle() => GiveBackWhile(oldest => cache.Node.Clock.GetElapsedTime(oldest.UsedAt) >= cache.Options.IdleAfter);

    public void ForgetIfUnused(CachedFile file)
    {
        if (file is { Users: 0, IsIdle: true } && Find(file.Key) == file)
        {
            _files.Remove(file.Key);
        }
    }

    private void GiveBackWhile(Predicate<CachedFile> isDue)
    {
        while (_oldestFirst.First?.Value is { } oldest && isDue(oldest))
        {
            cache.Locks.GiveBack(oldest, LockMode.None);
            Count(oldest);
        }
    }

    private void Count(CachedFile file)
    {
        bool stays = file is { Mode: > LockMode.None, Ceiling: > LockMode.None };
        Bytes -= file.CountedBytes;
        Bytes += file.CountedBytes = stays ? file.Bytes : 0;
        if (!stays)
        {
            file.Place.List?.Remove(file.Place);
        }
        else if (file.Place.List is null)
        {
            _oldestFirst.AddLast(file.Place);
        }
    }
}
