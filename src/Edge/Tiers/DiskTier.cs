using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>Caches whole files on disk, as blobs in a <see cref="BlobStore"/>.</summary>
/// <remarks>
/// Blobs outlive locks and restarts, so under each new lock a file must be attached to its blob again:
/// 1. If the file's change time is the one in the index, its blob is still good.
/// 2. Otherwise the edge asks the servers for the file's fingerprint, and uses any blob that has the same one.
/// 3. Otherwise it fetches the file into a draft, which is a blob that is not complete yet.
/// </remarks>
internal sealed class DiskTier
{
    private const int MaxCounted = 262_144;
    private const int MaxAddTries = 3;

    // If a file with equal contents is already being fetched, a reader waits for it up to this size. Beyond it, the reader uses the WAN.
    private const int MaxAwaitedBytes = 4 << 20;
    private static readonly TimeSpan SaveEvery = TimeSpan.FromSeconds(5);

    private readonly ClientCache _cache;
    private readonly EdgeOptions _options;
    private readonly Wan _wan;

    // These three are valid only under a file's current lock: its blob, the search for its blob, and the fetch of a large equal file that it
    // waits for.
    private readonly Dictionary<CachedFile, Attachment> _attached = [];
    private readonly Dictionary<CachedFile, Task> _finding = [];
    private readonly Dictionary<CachedFile, Task> _following = [];

    // Files that a full or failing disk has turned away, with the bytes that their reader has still to read. They stay out until then, or until
    // the next request, because a fetch would bring again what the reader has had.
    private readonly Dictionary<CachedFile, long> _passing = [];

    // The drafts that are being fetched, by fingerprint, so that a file with equal contents waits and does not fetch a second copy.
    private readonly Dictionary<string, Attachment> _fetching = [];

    // Request counts for files that are not on disk. There are two generations, so that old counts are forgotten.
    private Dictionary<InodeKey, long> _requests = [];
    private Dictionary<InodeKey, long> _olderRequests = [];

    // The room that the operator's adds in progress need. An add waits until it fits beside them, or they would evict each other.
    private readonly Signal _addEnded = new();
    private long _addingBytes;

    public DiskTier(ClientCache cache, EdgeOptions options, BlobStore store, Wan wan)
    {
        (_cache, _options, Store, _wan) = (cache, options, store, wan);
        Repair = new DiskRepair(cache.Node, store);
        cache.Node.Spawn(Repair.RunAsync);
        cache.Node.Spawn(async () =>
        {
            for (; !IsClosed; await cache.Node.Delay(SaveEvery))
            {
                store.Save();
            }
        });
    }

    public BlobStore Store { get; }

    public DiskRepair Repair { get; }

    public long Hits { get; private set; }

    public long Misses { get; private set; }

    public bool IsClosed => Store.IsClosed;

    public long FrequencyOf(InodeKey key) => Store.Find(key)?.Frequency ?? _requests.GetValueOrDefault(key, _olderRequests.GetValueOrDefault(key));

    /// <summary>Counts a request for the file if the read starts at offset 0, or is the first read of the file that the edge has seen.</summary>
    public void CountRead(CachedFile file, long offset)
    {
        if (FrequencyOf(file.Key) is var before && (offset == 0 || before == 0))
        {
            SetFrequency(file.Key, before + 1);
        }

        // A new request gets a new chance of a blob.
        if (offset == 0)
        {
            _passing.Remove(file);
            DetachIfBroken(file);
        }
    }

    /// <summary>Returns null if the disk tier does not have these bytes and will not fetch them.</summary>
    public async Task<ReadOnlyMemory<byte>?> ReadAsync(CachedFile file, long offset, int count)
    {
        var bytes = await ReadBlobAsync(file, offset, count);
        if (_attached.GetValueOrDefault(file) is { } attached)
        {
            attached.CountRead(count);
        }
        else if (file.Serves(LockMode.S) && (Store.Room.IsFull || Store.Health.IsFailing || IsPassing(file)))
        {
            _passing[file] = (IsPassing(file) ? _passing[file] : file.Stored!.Size) - count;
        }

        return bytes;
    }

    /// <summary>
    /// Fetches the file, whatever the eviction policy thinks it is worth. It fails with EFBIG if the file is larger than the tier, ENOSPC if the
    /// disk has no room for it, EROFS if the disk is failing, and EAGAIN if the file keeps changing.
    /// </summary>
    public async Task<Errno> AddAsync(CachedFile file)
    {
        long weight = file.Stored is null ? 0 : BlobStore.WeightOf(LengthOf(file));
        while (_addingBytes > 0 && _addingBytes + weight > Store.Room.LimitBytes)
        {
            await _addEnded.Next;
        }

        _addingBytes += weight;
        bool isAdded = false;
        for (int tries = 0; tries < MaxAddTries && !isAdded; tries++)
        {
            isAdded = await TryAddAsync(file);
        }

        _addingBytes -= weight;
        _addEnded.Pulse();
        return isAdded ? Errno.Ok
            : weight > _options.DiskBytes ? Errno.EFBIG
            : Store.Health.IsFailing ? Errno.EROFS
            : weight > Store.Room.LimitBytes ? Errno.ENOSPC
            : Errno.EAGAIN;
    }

    /// <summary>
    /// Applies a write-back to the file's blob, so that what the site writes stays cached. The file is not cached afterwards if it shared its
    /// blob with another file, or had contents that were not cached.
    /// </summary>
    public void Patch(CachedFile file, InodeAttributes before, Overlay written)
    {
        DetachIfBroken(file);
        var blob = _attached.GetValueOrDefault(file)?.Blob ?? FindUnchanged(before);
        SetFrequency(file.Key, Math.Max(FrequencyOf(file.Key), 1));
        long frequency = FrequencyOf(file.Key);
        if (blob is { IsDropped: false, Entries.Count: <= 1 })
        {
            Store.LoadChecks(blob);
            Store.Unseal(blob);
        }
        else
        {
            Detach(file);
            Store.Unlink(file.Key);
            blob = before.Size == 0 && frequency >= _options.AdmitAfter && !IsClosed ? Store.NewDraft() : null;
        }

        SetFrequency(file.Key, frequency);
        if (blob is { IsDropped: false } && Store.TryFit(blob, LengthOf(file), frequency))
        {
            (_attached.GetValueOrDefault(file) ?? Attach(file, blob, fingerprint: null)).Patch(before.Size, written);
        }
    }

    public void Detach(CachedFile file)
    {
        _following.Remove(file);
        _passing.Remove(file);
        if (_attached.Remove(file, out var attached))
        {
            attached.End();
        }
    }

    /// <summary>Compares the file's blob with the servers' fingerprint. If they differ, it drops the file and returns false.</summary>
    public bool Check(CachedFile file, InodeAttributes attributes, byte[] fingerprint)
    {
        if (Store.Find(file.Key) is not { } entry)
        {
            return true;
        }

        bool agrees = entry.Blob.Fingerprint == Convert.ToHexStringLower(fingerprint);
        if (!agrees)
        {
            Remove(file);
        }
        else if (entry.ChangeTimeNs != attributes.ChangeTimeNs)
        {
            Store.Link(attributes, entry.Blob, entry.Frequency);
        }

        return agrees;
    }

    public void Remove(CachedFile file)
    {
        Detach(file);
        Store.Unlink(file.Key);
    }

    public void Close()
    {
        _attached.Keys.ToList().ForEach(Detach);
        Store.Save();
        Store.Dispose();
    }

    /// <summary>Turns a complete draft, which has the file's current contents, into the file's blob.</summary>
    public Blob Seal(CachedFile file, Blob draft, string fingerprint)
    {
        var blob = Store.Seal(draft, fingerprint);
        Store.LoadChecks(blob);
        if (!blob.IsDropped)
        {
            Store.Link(file.Stored!, blob, FrequencyOf(file.Key));
        }

        return blob;
    }

    /// <summary>
    /// The file's blob, if its change time has not moved. That test is not used behind another edge, which shows the change times of writes
    /// that it may yet lose: a later write could get the same time with other contents.
    /// </summary>
    private Blob? FindUnchanged(InodeAttributes file) =>
        _cache.Upstream.EndpointKind == EndpointKind.Servers && Store.Find(file.Key) is { } entry && entry.ChangeTimeNs == file.ChangeTimeNs
            ? entry.Blob
            : null;

    private bool IsPassing(CachedFile file) => _passing.GetValueOrDefault(file) > 0;

    private void DetachIfBroken(CachedFile file)
    {
        if (_attached.GetValueOrDefault(file) is { IsBroken: true })
        {
            Detach(file);
        }
    }

    private long LengthOf(CachedFile file) =>
        file.Stored!.Size <= _options.PrefixBytes ? file.Stored.Size : _options.PrefixBytes / Limits.ChunkBytes * Limits.ChunkBytes;

    private void SetFrequency(InodeKey key, long frequency)
    {
        if (Store.Find(key) is { } entry)
        {
            entry.Frequency = frequency;
            Store.Touch(entry);
            return;
        }

        (_requests, _olderRequests) = _requests.Count < MaxCounted / 2 ? (_requests, _olderRequests) : ([], _requests);
        _requests[key] = frequency;
    }

    private Attachment Attach(CachedFile file, Blob blob, string? fingerprint) =>
        _attached[file] = new Attachment(_cache, this, _wan, file, blob, fingerprint);

    private async Task<ReadOnlyMemory<byte>?> ReadBlobAsync(CachedFile file, long offset, int count)
    {
        // If the first try finds the blob damaged, the second fetches it again.
        long frequency = FrequencyOf(file.Key);
        for (var (tries, epoch) = (0, file.Epoch); tries < 2 && file.Epoch == epoch && offset < _options.PrefixBytes; tries++)
        {
            if (await AttachAsync(file, isForced: false) is not { } attached || offset + count > attached.Blob.Length)
            {
                break;
            }

            bool isHit = attached.Has(offset, count);
            if (await attached.ReadAsync(offset, count) is { } bytes)
            {
                (Hits, Misses) = isHit ? (Hits + 1, Misses) : (Hits, Misses + 1);
                return bytes;
            }

            // The count of requests has gone with the blob, and the file would not be admitted without it.
            SetFrequency(file.Key, Math.Max(FrequencyOf(file.Key), frequency));
        }

        Misses++;
        return null;
    }

    private async Task<bool> TryAddAsync(CachedFile file)
    {
        SetFrequency(file.Key, Math.Max(FrequencyOf(file.Key), _options.AdmitAfter));
        if (await AttachAsync(file, isForced: true) is not { } attached)
        {
            await _following.GetValueOrDefault(file, Task.CompletedTask);
            return false;
        }

        await attached.CompleteAsync();
        return Store.FindOnDisk(file.Key)?.Blob == attached.Blob;
    }

    /// <summary>Attaches the file to its blob. Readers that miss at the same time share one search.</summary>
    private async ValueTask<Attachment?> AttachAsync(CachedFile file, bool isForced)
    {
        // A reader that loses the blob that was being fetched for it reads the rest over the WAN. Otherwise each of its reads could start the
        // whole fetch again.
        if (_attached.GetValueOrDefault(file) is { IsBroken: true } broken && (isForced || !broken.IsAwaited))
        {
            Detach(file);
        }

        if (!_attached.ContainsKey(file) && file.Serves(LockMode.S) && !IsClosed && _following.GetValueOrDefault(file) is not { IsCompleted: false })
        {
            var search = _finding.GetValueOrDefault(file) ?? (_finding[file] = FindAsync(file, isForced));
            await search;
            _ = _finding.GetValueOrDefault(file) == search && _finding.Remove(file);
        }

        return _attached.GetValueOrDefault(file);
    }

    private async Task FindAsync(CachedFile file, bool isForced)
    {
        var (entry, frequency, epoch) = (Store.Find(file.Key), FrequencyOf(file.Key), file.Epoch);
        if (FindUnchanged(file.Stored!) is { } unchanged)
        {
            Store.LoadChecks(Attach(file, unchanged, fingerprint: null).Blob);
            return;
        }

        // While a write-back is in flight, the servers' fingerprint may match no state that is cached here, so it is not asked for.
        if (frequency < _options.AdmitAfter || file.Pending?.Sent is not null || (!isForced && IsPassing(file))
            || (entry is null && !isForced && !Store.WouldAdmit(LengthOf(file), frequency))
            || await _wan.AskAsync(file, new GetFingerprint(file.Key)) is not { } found)
        {
            return;
        }

        string fingerprint = Convert.ToHexStringLower(found.Hash.Span);
        if (_fetching.GetValueOrDefault(fingerprint) is { } other)
        {
            if (other.Blob.Length > MaxAwaitedBytes)
            {
                _following[file] = other.CompleteAsync();
                return;
            }

            await other.CompleteAsync();
        }

        if (file.Epoch != epoch || found.File.ChangeTimeNs != file.Stored!.ChangeTimeNs || IsClosed)
        {
            return;
        }

        if (Store.Find(fingerprint) is { } equal)
        {
            Store.Link(file.Stored, equal, frequency);
            Store.LoadChecks(Attach(file, equal, fingerprint: null).Blob);
            return;
        }

        Store.Unlink(file.Key);
        SetFrequency(file.Key, frequency);
        if (Store.NewDraft() is var draft && Store.TryFit(draft, LengthOf(file), frequency, isForced))
        {
            var fill = _fetching[fingerprint] = Attach(file, draft, fingerprint);
            if (!isForced)
            {
                fill.ExpectReader();
            }

            _cache.Node.Spawn(async () =>
            {
                await fill.CompleteAsync();
                _ = _fetching.GetValueOrDefault(fingerprint) == fill && _fetching.Remove(fingerprint);
            });
        }
    }
}
