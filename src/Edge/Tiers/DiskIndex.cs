using System.Runtime.InteropServices;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.Logging;

namespace Bwmms.Edge;

/// <summary>
/// The SQLite index from which a restarted edge rebuilds its disk tier. Nothing else reads it, and a row that a crash loses costs only a
/// fetch. So commits are not synced, and a change that fails is kept for the next <see cref="Save"/>.
/// </summary>
internal sealed class DiskIndex : IDisposable
{
    private const int Format = 1;
    private const int ApplicationId = 0x42574D45; // "BWME"
    private const int Busy = 5;
    private const int Corrupt = 11;
    private const int Full = 13;
    private const int NotADatabase = 26;

    private const string Tables = """
        CREATE TABLE tier (store INTEGER NOT NULL, floor REAL NOT NULL) STRICT;
        CREATE TABLE blobs (
            id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL, length INTEGER NOT NULL, value REAL NOT NULL, checks BLOB NOT NULL) STRICT;
        CREATE TABLE files (
            ino INTEGER NOT NULL, generation INTEGER NOT NULL, size INTEGER NOT NULL, ctime_ns INTEGER NOT NULL, frequency INTEGER NOT NULL,
            ttl_ms INTEGER NOT NULL, blob INTEGER NOT NULL REFERENCES blobs ON DELETE CASCADE, PRIMARY KEY (ino, generation)) STRICT;
        CREATE INDEX files_by_blob ON files (blob);
        """;

    private readonly SqliteConnection _connection;
    private readonly string _path;
    private readonly ulong _storeId;
    private readonly ILogger _log;
    private readonly HashSet<long> _removedBlobs = [];
    private readonly HashSet<InodeKey> _removedFiles = [];
    private bool _isCorrupt;

    /// <exception cref="IOException">It is in use, is no index, has a newer format, or is another file system's.</exception>
    public DiskIndex(string path, ulong storeId, ILogger log)
    {
        (_path, _storeId, _log) = (path, storeId, log);
        _connection = new(
            new SqliteConnectionStringBuilder { DataSource = path, Pooling = false, ForeignKeys = true, DefaultTimeout = 1 }.ToString());
        Open();
    }

    /// <summary>True from a failure until the next change is stored.</summary>
    public bool IsFailing { get; private set; }

    /// <summary>Whether it needs <see cref="StartAgain"/>.</summary>
    public bool IsLost => _isCorrupt || !IsOpen || !File.Exists(_path);

    public long Errors { get; private set; }

    private bool IsOpen => _connection.State == System.Data.ConnectionState.Open;

    /// <summary>Replaces the index with an empty one. The blobs must have their checksums loaded, and be saved again afterwards.</summary>
    /// <exception cref="IOException">The new one cannot be made.</exception>
    public void StartAgain(IEnumerable<Blob> blobs)
    {
        _connection.Close();
        if (_isCorrupt || !File.Exists(_path))
        {
            File.Delete(_path + "-wal");
            File.Delete(_path);
        }

        _isCorrupt = false;
        _removedBlobs.Clear();
        _removedFiles.Clear();
        blobs.ToList().ForEach(blob => blob.IsIndexed = false);
        Open();
        Try(() => Execute("DELETE FROM blobs"));
    }

    /// <summary>
    /// Passes each stored blob, with its entries attached, and its eviction value to <paramref name="found"/>. Returns GDSF's L.
    /// </summary>
    public double Load(Func<long, Blob> make, Action<Blob, double> found)
    {
        try
        {
            Dictionary<long, (Blob Blob, double Value)> blobs = [];
            Each("SELECT id, fingerprint, length, value FROM blobs ORDER BY id", row =>
            {
                var blob = make(row.GetInt64(0));
                blob.IsIndexed = true;
                (blob.Fingerprint, blob.Length, blobs[blob.Id]) = (row.GetString(1), row.GetInt64(2), (blob, row.GetDouble(3)));
            });
            Each("SELECT ino, generation, size, ctime_ns, frequency, ttl_ms, blob FROM files JOIN blobs ON id = blob", row =>
            {
                var blob = blobs[row.GetInt64(6)].Blob;
                blob.Entries.Add(new DiskEntry(new InodeKey((ulong)row.GetInt64(0), (uint)row.GetInt64(1)), blob)
                {
                    Size = row.GetInt64(2),
                    ChangeTimeNs = row.GetInt64(3),
                    Frequency = row.GetInt64(4),
                    Ttl = row.GetInt64(5) is > 0 and var ms ? TimeSpan.FromMilliseconds(ms) : null,
                });
            });
            blobs.Values.ToList().ForEach(loaded => found(loaded.Blob, loaded.Value));
            using var floor = Prepare("SELECT floor FROM tier");
            return (double)floor.ExecuteScalar()!;
        }
        catch (SqliteException error)
        {
            throw Unusable(error);
        }
    }

    /// <summary>A blob's checksums. The list is empty if they cannot be read, and the caller then drops the blob as damaged.</summary>
    public List<ulong> ReadChecks(Blob blob)
    {
        List<ulong> checks = [];
        Try(() => Each("SELECT checks FROM blobs WHERE id = $0", row => checks.AddRange(MemoryMarshal.Cast<byte, ulong>((byte[])row[0])), blob.Id));
        return checks;
    }

    /// <summary>Stores the entries, their blobs, and any removals that have failed. Returns false if it stored nothing.</summary>
    public bool Save(IReadOnlyCollection<DiskEntry> entries, EvictionOrder<Blob> order)
    {
        if (entries.Count + _removedBlobs.Count + _removedFiles.Count == 0)
        {
            return true;
        }

        var added = entries.Select(entry => entry.Blob).Where(blob => !blob.IsIndexed).Distinct().ToList();
        bool isStored = Commit(() =>
        {
            added.ForEach(blob => Execute(
                "INSERT OR REPLACE INTO blobs VALUES ($0, $1, $2, 0, $3)",
                blob.Id, blob.Fingerprint!, blob.Length, MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(blob.Checks)).ToArray()));
            Execute("UPDATE tier SET floor = $0", order.Floor);
            foreach (var entry in entries)
            {
                Execute(
                    "INSERT OR REPLACE INTO files VALUES ($0, $1, $2, $3, $4, $5, $6); UPDATE blobs SET value = $7 WHERE id = $6",
                    (long)entry.Key.Ino, entry.Key.Generation, entry.Size, entry.ChangeTimeNs, entry.Frequency,
                    (long)(entry.Ttl?.TotalMilliseconds ?? 0), entry.Blob.Id, order.ValueOf(entry.Blob));
            }
        });
        added.ForEach(blob => blob.IsIndexed = isStored);
        return isStored;
    }

    public void Remove(Blob blob)
    {
        if (blob.IsIndexed)
        {
            blob.IsIndexed = false;
            _removedBlobs.Add(blob.Id);
            CommitRemovals();
        }
    }

    public void Remove(DiskEntry entry)
    {
        if (entry.Blob.IsIndexed)
        {
            _removedFiles.Add(entry.Key);
            CommitRemovals();
        }
    }

    public void Dispose() => _connection.Dispose();

    private void Open()
    {
        try
        {
            _connection.Open();
            Execute("PRAGMA locking_mode = EXCLUSIVE");
            if (Number("SELECT count(*) FROM sqlite_schema") == 0)
            {
                Execute($"BEGIN; {Tables} INSERT INTO tier VALUES ({(long)_storeId}, 0); "
                    + $"PRAGMA application_id = {ApplicationId}; PRAGMA user_version = {Format}; COMMIT");
            }

            string? trouble = Number("PRAGMA application_id") != ApplicationId ? "it is not an edge's index"
                : Number("PRAGMA user_version") is > Format and var format
                    ? $"it has format {format}, and this release reads format {Format}: upgrade bwmms"
                : Number("SELECT store FROM tier") != (long)_storeId ? "it caches another file system: delete it, or name another directory"
                : null;
            Execute(trouble is null ? "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL" : throw new IOException(trouble));
            LockOutOthers();
        }
        catch (Exception error) when (error is SqliteException or IOException)
        {
            _connection.Close();
            throw Unusable(error);
        }
    }

    private void LockOutOthers()
    {
        try
        {
            Execute("UPDATE tier SET store = store");
        }
        catch (SqliteException error) when (error.SqliteErrorCode == Full)
        {
            // The write has taken the lock all the same, and an edge must be able to start on a full disk.
        }
    }

    private void CommitRemovals()
    {
        if (!IsFailing)
        {
            Commit(additions: null);
        }
    }

    private bool Commit(Action? additions) => Try(() =>
    {
        using var transaction = _connection.BeginTransaction();
        _removedBlobs.ToList().ForEach(id => Execute("DELETE FROM blobs WHERE id = $0", id));
        _removedFiles.ToList().ForEach(key => Execute("DELETE FROM files WHERE ino = $0 AND generation = $1", (long)key.Ino, key.Generation));
        additions?.Invoke();
        transaction.Commit();
        _removedBlobs.Clear();
        _removedFiles.Clear();
        if (IsFailing)
        {
            IsFailing = false;
            _log.IndexWorks();
        }
    });

    private IOException Unusable(Exception error) => new(
        $"{_path}: " + error switch
        {
            SqliteException { SqliteErrorCode: Busy } => "another edge is using it",
            SqliteException => $"{error.Message} It describes only copies, so it can be deleted.",
            _ => error.Message,
        },
        error);

    private bool Try(Action work)
    {
        // Work that was still in progress when the edge stopped finds the connection closed, and is skipped.
        if (!IsOpen)
        {
            return false;
        }

        try
        {
            work();
            return true;
        }
        catch (SqliteException error)
        {
            if (!IsFailing)
            {
                _log.IndexFailed(error.Message);
            }

            (IsFailing, Errors) = (true, Errors + 1);
            _isCorrupt |= error.SqliteErrorCode is Corrupt or NotADatabase;
            return false;
        }
    }

    private long Number(string sql)
    {
        using var command = Prepare(sql);
        return command.ExecuteScalar() as long? ?? 0;
    }

    private void Execute(string sql, params object[] arguments)
    {
        using var command = Prepare(sql, arguments);
        command.ExecuteNonQuery();
    }

    private void Each(string sql, Action<SqliteDataReader> take, params object[] arguments)
    {
        using var command = Prepare(sql, arguments);
        using var rows = command.ExecuteReader();
        while (rows.Read())
        {
            take(rows);
        }
    }

    private SqliteCommand Prepare(string sql, params object[] arguments)
    {
        var command = _connection.CreateCommand();
        command.CommandText = sql;
        command.Parameters.AddRange(arguments.Select((value, i) => new SqliteParameter($"${i}", value)));
        return command;
    }
}
