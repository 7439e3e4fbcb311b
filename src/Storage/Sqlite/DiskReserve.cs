using Microsoft.Data.Sqlite;

namespace Bwmms.Storage;

/// <summary>
/// Keeps a nearly full disk usable. Even a lease renewal or an unlink needs room in SQLite's log, so the store stops growing before the
/// disk is full. In case another program fills the disk, a ballast file holds space that the store can free.
/// </summary>
internal sealed class DiskReserve
{
    private const long MostReserveBytes = 32 << 20;
    private const int PageBytes = 4096;

    private readonly DriveInfo _disk;
    private readonly string _ballast;
    private readonly long _reserveBytes;
    private bool _hasBallast;

    public DiskReserve(string path, SqliteSession writer)
    {
        (_disk, _ballast) = (new DriveInfo(Path.GetDirectoryName(path)!), path + "-reserve");
        _reserveBytes = Math.Min(MostReserveBytes, _disk.TotalSize / 8);

        // A checkpoint may grow the database by the size of the log, so keep the log well within the reserve.
        writer.Script($"PRAGMA wal_autocheckpoint = {Math.Clamp(_reserveBytes / 4 / PageBytes, 1, 1000)}");
    }

    public Space Read(SqliteSession session)
    {
        long free = session.Number("PRAGMA freelist_count")!.Value * PageBytes;
        long used = (session.Number("PRAGMA page_count")!.Value * PageBytes) - free;
        return new Space(used, Math.Max(_disk.AvailableFreeSpace + free - _reserveBytes, 0));
    }

    public bool HasRoom(SqliteSession session)
    {
        long free = _disk.AvailableFreeSpace;
        if (!_hasBallast && free > 2 * _reserveBytes)
        {
            _hasBallast = true;
            Try(() => File.OpenHandle(_ballast, FileMode.CreateNew, FileAccess.Write, preallocationSize: _reserveBytes / 2).Dispose());
        }

        return free > _reserveBytes || Read(session).FreeBytes > 0;
    }

    /// <summary>Deletes the ballast and checkpoints the log, after a transaction has found the disk full.</summary>
    public void MakeRoom(SqliteSession session)
    {
        _hasBallast = false;
        Try(() => File.Delete(_ballast));
        Try(() => session.Execute("PRAGMA wal_checkpoint"));
    }

    private static void Try(Action step)
    {
        try
        {
            step();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or SqliteException)
        {
            // Another process has already done this step, or it cannot be done. If the disk stays full, writes report that.
        }
    }
}
