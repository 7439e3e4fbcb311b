using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>
/// The disk tier's bookkeeping: a map from files to entries, a map from fingerprints to blobs, and the space in use. Equal contents are
/// stored once. A blob is deleted when its last file is removed, and evicting a blob removes all its files.
/// </summary>
internal sealed class BlobStore : IDisposable
{
    // Overheads charged for each blob, and for each further file that shares it. They limit the number of tiny files and of identical
    // files.
    private const int BytesPerBlob = 4096;
    private const int BytesPerSharer = 512;

    private readonly Node _node;
    private readonly long _capacityBytes;
    private readonly EvictionOrder<Blob> _order;
    private readonly Dictionary<InodeKey, DiskEntry> _entries = [];
    private readonly Dictionary<string, Blob> _sealed = [];
    private readonly HashSet<DiskEntry> _unsaved = [];
    private readonly long _lastRestoredId;
    private long _lastId;
    private long _sealedBytes;

    /// <exception cref="IOException">The directory cannot be used.</exception>
    public BlobStore(Node node, string directory, ulong storeId, EdgeOptions options)
    {
        (_node, _capacityBytes, _order) = (node, options.DiskBytes, new(options.DiskBytes, options.DiskEviction));
        (Folder, BlobFiles, Health) = (new CacheFolder(directory), new BlobFiles(node), new DiskHealth(node));
        Room = new DiskRoom(node, Folder.Disk, options);
        Index = new DiskIndex(Folder.IndexPath, storeId, node.Log);
        bool hadNoBlobs = Folder.MakeIfMissing();
        _order.Floor = Index.Load(Make, Restore);
        (_lastRestoredId, HasLostBlobs) = (_lastId, hadNoBlobs && Blobs > 0);

        // Delete the drafts that a crash left behind, and the blobs that have no file or no longer fit.
        Folder.DeleteBlobsExcept(Sealed.Select(blob => blob.Id));
        Sealed.Where(blob => blob.Entries.Count == 0).ToList().ForEach(Drop);
        Trim();
    }

    public CacheFolder Folder { get; }

    public DiskIndex Index { get; }

    public BlobFiles BlobFiles { get; }

    public DiskRoom Room { get; }

    public DiskHealth Health { get; }

    /// <summary>Set when a blob's file or their folder is found missing. <see cref="DiskRepair"/> then looks for the others.</summary>
    public bool HasLostBlobs { get; set; }

    public bool IsClosed { get; private set; }

    public IEnumerable<Blob> Sealed => _sealed.Values;

    public long UsedBytes => _order.Used;

    public int Files => _entries.Count;

    public int Blobs => _sealed.Count;

    public long Evictions { get; private set; }

    public long Damaged => Health.Damaged;

    /// <summary>The room that a blob of this length takes.</summary>
    public static long WeightOf(long length) => length + BytesPerBlob;

    public DiskEntry? Find(InodeKey key) => _entries.GetValueOrDefault(key);

    /// <summary>As <see cref="Find(InodeKey)"/>, but first makes sure that the blob's file has not been deleted.</summary>
    public DiskEntry? FindOnDisk(InodeKey key)
    {
        if (Find(key) is { Blob.IsLost: true } entry)
        {
            HasLostBlobs = true;
            DropLost(entry.Blob);
        }

        return Find(key);
    }

    public Blob? Find(string fingerprint) => _sealed.GetValueOrDefault(fingerprint);

    public Blob NewDraft()
    {
        var draft = Make(++_lastId);
        draft.Checks = [];
        return draft;
    }

    public bool WouldAdmit(long length, long frequency) =>
        CanTake(WeightOf(length), heldBytes: 0) && _order.WouldAdmit(WeightOf(length), frequency, IsSpared);

    /// <summary>Makes room for a draft of this length. If the draft is not admitted, it is dropped and this returns false.</summary>
    public bool TryFit(Blob draft, long length, long frequency, bool isForced = false)
    {
        var victims = CanTake(WeightOf(length), _order.SizeOf(draft))
            ? _order.Admit(draft, WeightOf(length), frequency, isForced, blob => IsSpared(blob) || (isForced && blob.Fingerprint is null))
            : null;
        if (victims is null)
        {
            Drop(draft);
            return false;
        }

        Evict(victims);
        bool needsFile = draft.Length == 0 && length > 0;
        draft.Length = length;
        var evicted = needsFile || victims.Count > 0 ? BlobFiles.AfterDeletionsAsync() : Task.CompletedTask;
        _node.Run(async () =>
        {
            // Fetches and patches wait for this lock, so none starts before the draft has its space.
            using var alone = await draft.Lock.TakeAsync(LockMode.X);
            await evicted;
            await (needsFile ? TryAsync(draft, () => BlobFiles.MakeAsync(draft)) : Task.CompletedTask);
        });
        return true;
    }

    /// <summary>Evicts what the disk no longer has room for.</summary>
    public void Trim()
    {
        Measure();
        Room.Want(UsedBytes);
        Evict(_order.MakeFit(IsSpared));
    }

    public void LoadChecks(Blob blob)
    {
        if ((blob.Checks ??= Index.ReadChecks(blob)).Count < blob.Chunks && blob.Fingerprint is not null)
        {
            DropDamaged(blob, "its checks are missing");
        }
    }

    /// <summary>
    /// Seals a draft and returns it. If a blob with that fingerprint exists already, drops the draft and returns that blob instead.
    /// </summary>
    public Blob Seal(Blob draft, string fingerprint)
    {
        if (Find(fingerprint) is { } first)
        {
            Drop(draft);
            return first;
        }

        _sealed.Add(draft.Fingerprint = fingerprint, draft);
        _sealedBytes += WeightOf(draft.Length);
        return draft;
    }

    /// <summary>
    /// Turns a sealed blob back into a draft, and removes its entries. To patch a blob this way, only one file may be using it.
    /// </summary>
    public void Unseal(Blob blob)
    {
        if (blob.Fingerprint is not null && _sealed.Remove(blob.Fingerprint))
        {
            _sealedBytes -= WeightOf(blob.Length);
            Index.Remove(blob);
            blob.Entries.ToList().ForEach(Forget);
            blob.Fingerprint = null;
        }
    }

    public void Link(InodeAttributes file, Blob blob, long frequency)
    {
        var old = Find(file.Key);
        var entry = new DiskEntry(file.Key, blob) { Size = file.Size, ChangeTimeNs = file.ChangeTimeNs, Frequency = frequency, Ttl = old?.Ttl };
        blob.Entries.Add(entry);
        Unlink(file.Key);
        _entries.Add(file.Key, entry);
        Touch(entry);
        Weigh(blob, _order.ValueOf(blob));
        Evict(_order.MakeFit(IsSpared));
        if (!Index.IsFailing)
        {
            Save();
        }
    }

    public void Unlink(InodeKey key)
    {
        if (Find(key) is { } entry)
        {
            Forget(entry);
            Index.Remove(entry);
            if (entry.Blob.Entries.Count == 0)
            {
                Drop(entry.Blob);
            }
            else
            {
                Weigh(entry.Blob, _order.ValueOf(entry.Blob));
            }
        }
    }

    /// <summary>Notes that an entry has changed. The next <see cref="Save"/> writes it to the index.</summary>
    public void Touch(DiskEntry entry)
    {
        _order.Touch(entry.Blob, entry.Blob.Frequency);
        _unsaved.Add(entry);
    }

    /// <summary>Writes the entries that have changed to the index, and any that are given.</summary>
    public void Save(params IEnumerable<DiskEntry> entries)
    {
        _unsaved.UnionWith(entries);
        if (Index.Save(_unsaved, _order))
        {
            _unsaved.Clear();
        }
    }

    /// <summary>Removes a blob from the maps at once, and deletes its file once its readers have finished.</summary>
    public void Drop(Blob blob)
    {
        if (!blob.IsDropped)
        {
            blob.IsDropped = true;
            Unseal(blob);
            _order.Remove(blob);
            BlobFiles.Delete(blob);
        }
    }

    public void DropLost(Blob blob)
    {
        Health.Damaged += blob.IsDropped ? 0 : 1;
        Drop(blob);
    }

    /// <summary>
    /// Runs disk I/O for a blob. On a failure it drops the blob and returns false, so a disk error never fails a client's operation. With
    /// <paramref name="onlyAdds"/> a write that fails leaves the blob, since the chunks that it had are still good.
    /// </summary>
    public async Task<bool> TryAsync(Blob blob, Func<Task> work, bool onlyAdds = false)
    {
        try
        {
            await work();
            return true;
        }
        catch (Exception error) when (error.IsDiskError())
        {
            Health.Errors++;
            if (!blob.IsDropped && !IsClosed)
            {
                OnError(blob, error, onlyAdds);
            }

            return false;
        }
    }

    public void Dispose()
    {
        IsClosed = true;
        Index.Dispose();
    }

    private void OnError(Blob blob, Exception error, bool onlyAdds)
    {
        if (error.IsMissingFile())
        {
            HasLostBlobs = true;
            DropLost(blob);
        }
        else if (error is DamagedBlobException)
        {
            DropDamaged(blob, error.Message);
        }
        else if (error.IsNoSpace())
        {
            Measure();
            Room.NoteRefusal(UsedBytes, WeightOf(blob.Length));
        }
        else
        {
            Health.Fail(error.Message);
        }

        if (!onlyAdds)
        {
            Drop(blob);
        }
    }

    private void DropDamaged(Blob blob, string reason)
    {
        Health.NoteDamage(blob.Id, reason, isOfThisRun: blob.Id > _lastRestoredId);
        Drop(blob);
    }

    /// <summary>Whether the disk could take a blob of this weight, of which it has <paramref name="heldBytes"/> already.</summary>
    private bool CanTake(long weight, long heldBytes)
    {
        if (IsClosed || Health.IsFailing || weight > _capacityBytes)
        {
            return false;
        }

        Measure();
        Room.Want(UsedBytes - heldBytes + weight);
        return !Health.IsFailing;
    }

    private void Measure()
    {
        try
        {
            // One blob is enough to show that the folder has been emptied.
            HasLostBlobs |= Folder.MakeIfMissing() || Sealed.FirstOrDefault(blob => blob.Length > 0) is { IsLost: true };
            Room.Measure(heldAtLeast: HasLostBlobs ? 0 : _sealedBytes, heldAtMost: UsedBytes + BlobFiles.DeletingBytes);
            _order.Capacity = Room.LimitBytes;
        }
        catch (Exception error) when (error.IsDiskError())
        {
            Health.Errors++;
            Health.Fail(error.Message);
        }
    }

    private bool IsSpared(Blob blob) => Room.IsFull && blob.AwaitedUntil is { HasPassed: false };

    private Blob Make(long id) => new(id, Folder.PathOf(id));

    private void Restore(Blob blob, double value)
    {
        // An index that once failed to remove a blob can have two with one fingerprint. The later one is the one that is on disk.
        if (Find(blob.Fingerprint!) is { } stale)
        {
            Drop(stale);
        }

        (_sealed[blob.Fingerprint!], _lastId) = (blob, Math.Max(_lastId, blob.Id));
        _sealedBytes += WeightOf(blob.Length);
        Weigh(blob, value);
        blob.Entries.ToList().ForEach(entry => _entries[entry.Key] = entry);
    }

    private void Evict(List<Blob> victims)
    {
        Evictions += victims.Count;
        victims.ForEach(Drop);
    }

    private void Weigh(Blob blob, double value) =>
        _order.Restore(blob, WeightOf(blob.Length) + (Math.Max(blob.Entries.Count - 1L, 0) * BytesPerSharer), value);

    private void Forget(DiskEntry entry)
    {
        entry.Frequency = 0;
        _entries.Remove(entry.Key);
        _unsaved.Remove(entry);
        entry.Blob.Entries.Remove(entry);
    }
}
