using Bwmms.Runtime;
using Bwmms.Storage;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace Bwmms.Benchmarks;

/// <summary>
/// The rows of a create, its inode and its name, put straight into the store's own tables with the store's own
/// durability, through SQLite's C interface. It writes no receipt and does not update the directory.
/// </summary>
internal sealed class BareSqlite : IDisposable
{
    private readonly SqliteConnection _connection;
    private readonly sqlite3_stmt _inode;
    private readonly sqlite3_stmt _entry;
    private long _lastIno = 1;

    public BareSqlite(string path)
    {
        new SqliteStore(path, create: true).Dispose();
        _connection = new SqliteConnection(new SqliteConnectionStringBuilder { DataSource = path, Pooling = false }.ToString());
        _connection.Open();
        Check(raw.sqlite3_exec(_connection.Handle, "PRAGMA synchronous = FULL; PRAGMA cache_size = -16384"));
        Check(raw.sqlite3_prepare_v2(
            _connection.Handle,
            "INSERT INTO inodes VALUES (?1, 1, 8, 420, 0, 0, 1, 0, ?2, ?2, ?2, 0, 0, 0, 0, 0, 0, x'', x'')",
            out _inode));
        Check(raw.sqlite3_prepare_v2(_connection.Handle, "INSERT INTO entries VALUES (1, CAST(?1 AS BLOB), ?2, 1, 8)", out _entry));
    }

    public long Insert(int files)
    {
        Check(raw.sqlite3_exec(_connection.Handle, "BEGIN IMMEDIATE"));
        for (int i = 0; i < files; i++)
        {
            raw.sqlite3_bind_int64(_inode, 1, ++_lastIno);
            raw.sqlite3_bind_int64(_inode, 2, TimeProvider.System.UnixTimeNs());
            raw.sqlite3_bind_text(_entry, 1, $"f{_lastIno:D9}");
            raw.sqlite3_bind_int64(_entry, 2, _lastIno);
            foreach (var statement in (ReadOnlySpan<sqlite3_stmt>)[_inode, _entry])
            {
                Check(raw.sqlite3_step(statement));
                raw.sqlite3_reset(statement);
            }
        }

        Check(raw.sqlite3_exec(_connection.Handle, "COMMIT"));
        return files;
    }

    public void Dispose()
    {
        _inode.Dispose();
        _entry.Dispose();
        _connection.Dispose();
    }

    private void Check(int code) => SqliteException.ThrowExceptionForRC(code, _connection.Handle);
}
