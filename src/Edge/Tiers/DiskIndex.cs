using System.Runtime.InteropServices;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.Logging;

namespace Bwmms.Edge;

/// <summary>
/// The SQLite index from which a restarted edge rebuilds its disk tier. Nothing else reads it, and a row that a crash loses costs only a
/// fetch. So commits are not synced, and failures are logged without stopping the edge.
/// </summary>
internal sealed class DiskIndex : IDisposable
{
    private const int Format = 1;
    private const int ApplicationId = 0x42574D45; // "BWME"
    private const int Busy = 5;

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
    private readonly ILogger _log;

    /// <exception cref="IOException">It is in use, is no index, has a newer format, or is another file system's.</exception>
    public DiskIndex(string path, ulong storeId, ILogger log)
    {
        _log = log;
        _connection = new(
            new SqliteConnectionStringBuilder { DataSource = path, Pooling = false, ForeignKeys = true, DefaultTimeout = 1 }.ToString());
        try
        {
            _connection.Open();
            Execute("PRAGMA locking_mode = EXCLUSIVE");
            if (Number("SELECT count(*) FROM sqlite_schema") == 0)
            {
                Execute($"BEGIN; {Tables} INSERT INTO tier VALUES ({(long)storeId}, 0); "
                    + $"PRAGMA application_id = {ApplicationId}; PRAGMA user_version = {Format}; COMMIT");
            }

            string? trouble = Number("PRAGMA application_id") != ApplicationId ? "it is not an edge's index"
                : Number("PRAGMA user_version") is > Format and var format
                    ? $"it has format {format}, and this release reads format {Format}: upgrade bwmms"
                : Number("SELECT store FROM tier") != (long)storeId ? "it caches another file system: empty the directory, or name another"
                : null;
            Execute(trouble is null
                ? "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; UPDATE tier SET store = store"
                : throw new IOException(trouble));
        }
        catch (Exception error) when (error is SqliteException or IOException)
        {
            _connection.Dispose();
            throw Unusable(error);
        }
    }

    /// <summary>
    /// Passes each stored blob, with its entries attached, and its eviction value to <paramref name="found"/>. Returns GDSF's L.
    /// </summary>
    public double Load(Func<long, Blob> make, Action<Blob, double> found)
    {
        try
        {
            Dictionary<long, (Blob Blob, double Value)> blobs = [];
            Each("SELECT id, fingerprint, length, value FROM blobs", row =>
            {
                var blob = make(row.GetInt64(0));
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

    public void Add(Blob blob, double value) => Try(() => Execute(
        "INSERT INTO blobs VALUES ($0, $1, $2, $3, $4)",
        blob.Id, blob.Fingerprint!, blob.Length, value, MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(blob.Checks)).ToArray()));

    public void Save(IEnumerable<(DiskEntry Entry, double Value)> entries, double floor) => Try(() =>
    {
        using var transaction = _connection.BeginTransaction();
        Execute("UPDATE tier SET floor = $0", floor);
        foreach (var (entry, value) in entries)
        {
            Execute(
                "INSERT OR REPLACE INTO files VALUES ($0, $1, $2, $3, $4, $5, $6); UPDATE blobs SET value = $7 WHERE id = $6",
                (long)entry.Key.Ino, entry.Key.Generation, entry.Size, entry.ChangeTimeNs, entry.Frequency,
                (long)(entry.Ttl?.TotalMilliseconds ?? 0), entry.Blob.Id, value);
        }

        transaction.Commit();
    });

    public void Remove(Blob blob) => Try(() => Execute("DELETE FROM blobs WHERE id = $0", blob.Id));

    public void Remove(DiskEntry entry) =>
        Try(() => Execute("DELETE FROM files WHERE ino = $0 AND generation = $1", (long)entry.Key.Ino, entry.Key.Generation));

    public void Dispose() => _connection.Dispose();

    private IOException Unusable(Exception error) => new(
        $"{_connection.DataSource}: " + error switch
        {
            SqliteException { SqliteErrorCode: Busy } => "another edge is using it",
            SqliteException => $"{error.Message} It holds only copies, so its directory can be emptied.",
            _ => error.Message,
        },
        error);

    private void Try(Action work)
    {
        try
        {
            // Work that was still in progress when the edge stopped finds the connection closed, and is skipped.
            if (_connection.State == System.Data.ConnectionState.Open)
            {
                work();
            }
        }
        catch (SqliteException error)
        {
            _log.IndexFailed(error.Message);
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
