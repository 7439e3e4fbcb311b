namespace Bwmms.Edge;

/// <summary>One file's part of the answer to an operator. Its properties are fields of the REST routes' JSON.</summary>
internal sealed record CachedPath(
    string Path, string Edge, long Size, bool InMemory, long DiskBytes, long DirtyBytes, long Frequency, double? TtlSeconds, string? Fingerprint,
    long? Blob, string? Error)
{
    internal static CachedPath Failed(string path, string edge, string error) => new(path, edge, 0, false, 0, 0, 0, null, null, null, error);
}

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
    private readonly HashSet<string> _explained = [];

    // Each edge numbers its own blobs.
    private readonly HashSet<(string Edge, long? Blob)> _blobs = [];
    private long _files;
    private long _failed;
    private long _size;
    private long _diskBytes;
    private long _dirtyBytes;

    public CacheReport Report => new(path, _files, _failed, _size, _diskBytes, _dirtyBytes, _listed);

    public bool Has(InodeKey key) => _inodes.Contains(key);

    public void Add(InodeKey key, CachedPath file)
    {
        List(file);
        _files++;
        _diskBytes += _blobs.Add((file.Edge, file.Blob)) ? file.DiskBytes : 0;
        if (_inodes.Add(key))
        {
            _size += file.Size;
            _dirtyBytes += file.DirtyBytes;
        }
    }

    /// <summary>Adds a failure that the walk has not found. It takes the place of the walk's entry for that file, since it says more.</summary>
    public void Fail(CachedPath failure)
    {
        if (_explained.Add(failure.Path) && _listed.Find(file => file.Path == failure.Path) is { } walked && _listed.Remove(walked))
        {
            _failed -= walked.Error is null ? 0 : 1;
            failure = walked with { Edge = failure.Edge, Error = failure.Error };
        }

        List(failure);
    }

    private void List(CachedPath file)
    {
        _failed += file.Error is null ? 0 : 1;
        _listed.Insert(file.Error is null ? _listed.Count : 0, file);
        if (_listed.Count > MaxListed)
        {
            _listed.RemoveAt(MaxListed);
        }
    }
}
