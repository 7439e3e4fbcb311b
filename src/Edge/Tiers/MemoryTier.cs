using Bwmms.Client;

namespace Bwmms.Edge;

/// <summary>
/// Holds small files whole, in memory. A file's contents are cached with its inode, and dropped when the edge loses that inode's lock.
/// </summary>
internal sealed class MemoryTier(EdgeOptions options, Func<CachedFile, long, int, Task<ReadOnlyMemory<byte>?>> readBelow)
{
    private const int BytesPerFile = 200;

    private readonly EvictionOrder<CachedFile> _order = new(options.MemoryBytes, options.MemoryEviction);
    private readonly Dictionary<CachedFile, byte[]> _files = [];
    private readonly Dictionary<CachedFile, (long Epoch, Task<byte[]?> Bytes)> _loading = [];

    public long UsedBytes => _order.Used;

    public int Files => _files.Count;

    public long Hits { get; private set; }

    public long Misses { get; private set; }

    public bool Has(CachedFile file) => _files.ContainsKey(file);

    /// <summary>Whether to read the file through this tier. False if the tier would load the whole file and then not keep it.</summary>
    public bool Takes(CachedFile file) =>
        Has(file) || (file.Stored!.Size <= options.MemoryThreshold && _order.WouldAdmit(file.Stored.Size + BytesPerFile, frequency: 1));

    public async ValueTask<ReadOnlyMemory<byte>?> ReadAsync(CachedFile file, long offset, int count)
    {
        if (_files.TryGetValue(file, out byte[]? bytes))
        {
            Hits++;
            _order.Touch(file, frequency: 1);
        }
        else
        {
            Misses++;
            bytes = await LoadAsync(file);
        }

        return bytes is null ? null : (ReadOnlyMemory<byte>?)bytes.AsMemory((int)offset, count);
    }

    /// <summary>
    /// Applies the site's writes to a new copy of the file, since a reply that is being sent may still point into the old copy.
    /// </summary>
    public void Patch(CachedFile file, InodeAttributes before, Overlay written)
    {
        byte[]? old = before.Size == 0 ? [] : _files.GetValueOrDefault(file);
        Drop(file);
        if (old is not null && file.Stored!.Size <= options.MemoryThreshold && file.Stored.Size == Math.Max(old.Length, written.End))
        {
            byte[] bytes = new byte[file.Stored.Size];
            old.CopyTo(bytes, 0);
            written.CopyTo(0, bytes);
            Put(file, bytes);
        }
    }

    public void Drop(CachedFile file)
    {
        _files.Remove(file);
        _order.Remove(file);
    }

    /// <summary>Loads a whole file. Concurrent misses share one load.</summary>
    private async Task<byte[]?> LoadAsync(CachedFile file)
    {
        if (_loading.TryGetValue(file, out var load) && load.Epoch == file.Epoch)
        {
            return await load.Bytes;
        }

        load = _loading[file] = (file.Epoch, ReadWholeAsync(file));
        byte[]? bytes = await load.Bytes;
        _ = _loading.GetValueOrDefault(file) == load && _loading.Remove(file);
        if (bytes is not null && file.Epoch == load.Epoch)
        {
            Put(file, bytes);
        }

        return bytes;
    }

    private async Task<byte[]?> ReadWholeAsync(CachedFile file)
    {
        byte[] bytes = new byte[file.Stored!.Size];
        var offsets = Enumerable.Range(0, (bytes.Length + Limits.MaxIoBytes - 1) / Limits.MaxIoBytes)
            .Select(i => i * Limits.MaxIoBytes);
        bool isWhole = true;
        foreach (var (offset, read) in offsets.Select(at => (at, readBelow(file, at, Math.Min(Limits.MaxIoBytes, bytes.Length - at)))).ToList())
        {
            var part = await read;
            part?.CopyTo(bytes.AsMemory(offset));
            isWhole &= part is not null;
        }

        return isWhole ? bytes : null;
    }

    private void Put(CachedFile file, byte[] bytes)
    {
        Drop(file);
        if (_order.Admit(file, bytes.Length + BytesPerFile, frequency: 1) is { } victims)
        {
            victims.ForEach(Drop);
            _files.Add(file, bytes);
        }
    }
}
