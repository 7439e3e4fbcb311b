using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>
/// The disk tier's bookkeeping: a map from files to entries, a map from fingerprints to blobs, and the space in use. Equal contents are
/// stored once. A blob is deleted when its last file is removed, and evicting a blob removes all its files.
/// </summary>
internal sealed class BlobStore : IDisposable
{
    private const string Extension = ".blob";

    // Overheads charged for each blob, and for each further file that shares it. They limit the number of tiny files and of identical
    // files.
    private const int BytesPerBlob = 4096;
    private const int BytesPerSharer = 512;

    private readonly Node _node;
    private readonly string _directory;
    private readonly DiskIndex _index;
    private readonly EvictionOrder<Blob> _order;
    private readonly Dictionary<InodeKey, DiskEntry> _entries = [];
    private readonly Dictionary<string, Blob> _sealed = [];
    private readonly HashSet<DiskEntry> _unsaved = [];
    private long _lastId;

    /// <exception cref="IOException">The directory cannot be used.</exception>
    public BlobStore(Node node, string directory, ulong storeId, EdgeOptions options)
    {
        (_node, _order) = (node, new(options.DiskBytes, options.DiskEviction));
        _index = new DiskIndex(Path.Join(directory, "index.db"), storeId, node.Log);
        _directory = Path.Join(directory, "blobs");

        // Only the edge's user may read the blobs, since they are copies of all users' files.
        _ = OperatingSystem.IsWindows() ? Directory.CreateDirectory(_directory)
            : Directory.CreateDirectory(_directory, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
        _order.Floor = _index.Load(Make, Restore);

        // Delete the drafts that a crash left behind, and the blobs that no longer fit or have no file.
        var kept = _sealed.Values.Select(blob => blob.Id + Extension).ToHashSet();
        Directory.GetFiles(_directory, "*" + Extension).Where(path => !kept.Contains(Path.GetFileName(path))).ToList().ForEach(File.Delete);
        _order.MakeFit().Concat(_sealed.Values.Where(blob => blob.Entries.Count == 0)).ToList().ForEach(blob => Drop(blob));
    }

    public long UsedBytes => _order.Used;

    public int Files => _entries.Count;

    public int Blobs => _sealed.Count;

    public long Evictions { get; private set; }

    public long Damaged { get; private set; }

    public DiskEntry? Find(InodeKey key) => _entries.GetValueOrDefault(key);

    public Blob? Find(string fingerprint) => _sealed.GetValueOrDefault(fingerprint);

    public Blob NewDraft()
    {
        var draft = Make(++_lastId);
        draft.Checks = [];
        return draft;
    }

    public bool WouldAdmit(long length, long frequency) => _order.WouldAdmit(length + BytesPerBlob, frequency);

    /// <summary>Makes room for a draft of this length. If the draft is not admitted, it is dropped and this returns false.</summary>
    public bool TryFit(Blob draft, long length, long frequency, bool isForced = false)
    {
        var victims = _order.Admit(draft, length + BytesPerBlob, frequency, isForced);
        draft.Length = length;
        if (victims is null)
        {
            Drop(draft);
            return false;
        }

        Evict(victims);
        return true;
    }

    public void LoadChecks(Blob blob)
    {
        if ((blob.Checks ??= _index.ReadChecks(blob)).Count < blob.Chunks && blob.Fingerprint is not null)
        {
            Drop(blob, "its checks are missing");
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
        _index.Add(draft, _order.ValueOf(draft));
        return draft;
    }

    /// <summary>
    /// Turns a sealed blob back into a draft, and removes its entries. To patch a blob this way, only one file may be using it.
    /// </summary>
    public void Unseal(Blob blob)
    {
        if (blob.Fingerprint is not null && _sealed.Remove(blob.Fingerprint))
        {
            _index.Remove(blob);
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
        Evict(_order.MakeFit());
        Save();
    }

    public void Unlink(InodeKey key)
    {
        if (Find(key) is { } entry)
        {
            Forget(entry);
            _index.Remove(entry);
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

    public void Save()
    {
        if (_unsaved.Count > 0)
        {
            _index.Save(_unsaved.Select(entry => (entry, _order.ValueOf(entry.Blob))), _order.Floor);
            _unsaved.Clear();
        }
    }

    /// <summary>Removes a blob from the maps at once, and deletes its file once its readers have finished.</summary>
    public void Drop(Blob blob, string? damage = null)
    {
        if (blob.IsDropped)
        {
            return;
        }

        if (damage is not null)
        {
            Damaged++;
            _node.Log.Damaged(blob.Id, damage);
        }

        blob.IsDropped = true;
        Unseal(blob);
        _order.Remove(blob);
        _node.Spawn(async () =>
        {
            using var alone = await blob.Lock.TakeAsync(LockMode.X);
            await TryAsync(blob, () => Task.Run(blob.Delete));
        });
    }

    /// <summary>
    /// Runs disk I/O for a blob. On a failure it drops the blob and returns false, so a disk error never fails more than that blob.
    /// </summary>
    public async Task<bool> TryAsync(Blob blob, Func<Task> work)
    {
        try
        {
            await work();
            return true;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            Drop(blob, error.Message);
            return false;
        }
    }

    public void Dispose() => _index.Dispose();

    private Blob Make(long id) => new(id, Path.Join(_directory, id + Extension));

    private void Restore(Blob blob, double value)
    {
        (_sealed[blob.Fingerprint!], _lastId) = (blob, Math.Max(_lastId, blob.Id));
        Weigh(blob, value);
        blob.Entries.ToList().ForEach(entry => _entries[entry.Key] = entry);
    }

    private void Evict(List<Blob> victims)
    {
        Evictions += victims.Count;
        victims.ForEach(victim => Drop(victim));
    }

    private void Weigh(Blob blob, double value) =>
        _order.Restore(blob, blob.Length + BytesPerBlob + (Math.Max(blob.Entries.Count - 1L, 0) * BytesPerSharer), value);

    private void Forget(DiskEntry entry)
    {
        entry.Frequency = 0;
        _entries.Remove(entry.Key);
        _unsaved.Remove(entry);
        entry.Blob.Entries.Remove(entry);
    }
}
