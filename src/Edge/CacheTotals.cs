namespace Bwmms.Edge;

/// <summary>One file's part of the answer to an operator. Its properties are fields of the REST routes' JSON.</summary>
internal sealed record CachedPath(
    string Path, string Edge, long Size, bool InMemory, long DiskBytes, long DirtyBytes, long Frequency, double? TtlSeconds, string? Fingerprint,
    long? Blob, string? Error);

/// <summary>
/// The totals for a path. <paramref name="Entries"/> lists at most <see cref="CacheTotals.MaxListed"/> of the <paramref name="Files"/>,
/// failures first.
/// </summary>
internal sealed record CacheReport(
    string Path, long Files, long Failed, long Size, long DiskBytes, long DirtyBytes, IReadOnlyList<CachedPath> Entries);

/// <summary>Adds up a report. A file's bytes count once however many names it has, and a blob's once however many files share it.</summary>
internal sealed class CacheTotals(string path)
{
    public const int MaxListed = 1000;

    private readonly List<CachedPath> _listed = [];
    private readonly HashSet<InodeKey> _inodes = [];

    // Each edge numbers its own blobs.
    private readonly HashSet<(string Edge, long? Blob)> _blobs = [];
    private long _files;
    private long _failed;
    private long _size;
    private long _diskBytes;
    private long _dirtyBytes;

    public CacheReport Report => new(path, _files, _failed, _size, _diskBytes, _dirtyBytes, _listed);

    public void Add(InodeKey key, CachedPath file)
    {
        _listed.Insert(file.Error is null ? _listed.Count : 0, file);
        if (_listed.Count > MaxListed)
        {
            _listed.RemoveAt(MaxListed);
        }

        _files++;
        _failed += file.Error is null ? 0 : 1;
        _diskBytes += _blobs.Add((file.Edge, file.Blob)) ? file.DiskBytes : 0;
        if (_inodes.Add(key))
        {
            _size += file.Size;
            _dirtyBytes += file.DirtyBytes;
        }
    }
}
