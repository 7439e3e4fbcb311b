using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Works out how much the disk tier may hold: <c>--disk-size</c>, or less if that would take the disk's headroom.</summary>
internal sealed class DiskRoom(Node node, DriveInfo disk, EdgeOptions options)
{
    // The index needs room too, however small --dirty-size is.
    private const long LeastHeadroomBytes = 8 << 20;
    private static readonly TimeSpan QuotaLasts = TimeSpan.FromMinutes(5);

    private long _headroomBytes;
    private long _spareBytes;
    private long _limitWhenFull;
    private (long Bytes, Deadline Until)? _quota;

    public long LimitBytes { get; private set; } = options.DiskBytes;

    /// <summary>True from when the disk, and not <c>--disk-size</c>, has made the tier evict or refuse a file, until it has more room.</summary>
    public bool IsFull { get; private set; }

    /// <summary>
    /// Sets the limit from the disk's free space. While files are being made or deleted, the tier knows only bounds for what it has on the disk.
    /// The limit then moves no further than those bounds prove that it must.
    /// </summary>
    /// <exception cref="IOException">The disk cannot be asked.</exception>
    public void Measure(long heldAtLeast, long heldAtMost)
    {
        _headroomBytes = Math.Min(Math.Max(2 * options.Cache.DirtyBytes, LeastHeadroomBytes), disk.TotalSize / 10);
        _spareBytes = disk.AvailableFreeSpace - _headroomBytes;
        long most = _quota is { Until.HasPassed: false } quota ? quota.Bytes : options.DiskBytes;
        LimitBytes = Math.Clamp(Math.Clamp(LimitBytes, heldAtLeast + _spareBytes, heldAtMost + _spareBytes), 0, most);

        // It takes a clear gain to end the state, or a disk that stays nearly full would enter and leave it all the time.
        if (IsFull && LimitBytes >= Math.Min(_limitWhenFull + _headroomBytes, options.DiskBytes))
        {
            IsFull = false;
            node.Log.DiskHasRoom(LimitBytes);
        }
    }

    /// <summary>Notes that the tier would like to hold this much.</summary>
    public void Want(long bytes)
    {
        if (bytes > LimitBytes && LimitBytes < options.DiskBytes)
        {
            if (!IsFull)
            {
                node.Log.DiskFull(LimitBytes, options.DiskBytes, _headroomBytes);
            }

            (IsFull, _limitWhenFull) = (true, LimitBytes);
        }
    }

    /// <summary>
    /// Notes that the disk had no space for a blob. If its free space does not explain that, as under a quota or with no inode left, the tier
    /// assumes a lower limit for a while.
    /// </summary>
    public void NoteRefusal(long usedBytes, long blobBytes)
    {
        if (_spareBytes >= blobBytes)
        {
            LimitBytes = Math.Clamp(usedBytes - (blobBytes / 2), 0, LimitBytes);
            _quota = (LimitBytes, node.In(QuotaLasts));
        }

        Want(usedBytes);
    }
}
