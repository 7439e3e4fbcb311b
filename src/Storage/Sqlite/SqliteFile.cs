using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace Bwmms.Storage;

/// <summary>Opens sessions on a store's file, and checks that the file has not been deleted or replaced since.</summary>
internal sealed class SqliteFile
{
    private readonly bool _isReadOnly;
    private readonly (string Path, FileIdentity? Identity)[] _watched = [];

    /// <summary>
    /// Opens a first session, and checks the file's format or creates the tables. The caller must keep that session open, because SQLite
    /// deletes the log when the last session closes.
    /// </summary>
    public SqliteFile(string path, bool create, bool isReadOnly, out SqliteSession first)
    {
        if (Directory.Exists(path) || !(create ? Directory.Exists(Path.GetDirectoryName(path)) : File.Exists(path)))
        {
            string cause = Directory.Exists(path) ? "it is a directory" : create ? "its directory does not exist" : "no such file";
            throw new StoreException($"cannot open the store {path}: {cause}");
        }

        _isReadOnly = isReadOnly;
        first = isReadOnly ? OpenToRead(path) : new SqliteSession(path, create ? SqliteOpenMode.ReadWriteCreate : SqliteOpenMode.ReadWrite);
        try
        {
            RealPath = first.RealPath;
            SqliteSchema.Prepare(first, path, create);
            if (!isReadOnly)
            {
                ReadyForWriting(first, path);
                _watched = Array.ConvertAll([RealPath, RealPath + "-wal", RealPath + "-shm"], file => (file, FileIdentity.Of(file)));
            }
        }
        catch
        {
            first.Dispose();
            throw;
        }
    }

    /// <summary>The path with all symbolic links resolved. SQLite keeps its log beside this path, and so on this disk.</summary>
    public string RealPath { get; }

    public SqliteSession OpenSession()
    {
        RequireInPlace();
        return _isReadOnly ? OpenToRead(RealPath) : new SqliteSession(RealPath, SqliteOpenMode.ReadWrite);
    }

    /// <summary>
    /// Throws if the database or its log has been deleted or replaced. SQLite would go on committing to the unlinked file, and no later
    /// process would find those writes.
    /// </summary>
    public void RequireInPlace()
    {
        foreach (var (path, identity) in _watched)
        {
            if (FileIdentity.Of(path) != identity)
            {
                throw new StoreException($"{path} has been deleted or replaced while the store is in use, so no change can be made durable");
            }
        }
    }

    /// <summary>Turns WAL mode on, without which one reader blocks every writer. A copy made by <c>VACUUM INTO</c> has it off.</summary>
    private static void ReadyForWriting(SqliteSession session, string path)
    {
        string? refusal = session.IsReadOnly ? "it is read-only"
            : session.One("PRAGMA journal_mode = WAL", row => row.GetString(0)) != "wal" ? "its disk does not allow SQLite's WAL mode"
            : null;
        if (refusal is not null)
        {
            throw new StoreException($"cannot open the store {path}: {refusal}");
        }

        // The first read in WAL mode makes the log.
        session.Execute("SELECT count(*) FROM sqlite_schema");
    }

    /// <summary>
    /// Opens a session that only reads. In WAL mode even a reader must create the log and its index beside the database, unless they
    /// exist. If it cannot, as on a read-only disk, then no process is using the file. So the file is read without locks, and the log's
    /// index is kept in memory.
    /// </summary>
    private static SqliteSession OpenToRead(string path)
    {
        try
        {
            // Open for writing, with query_only: a read-only session could not delete the log that it creates.
            return Started(new SqliteSession(path, SqliteOpenMode.ReadWrite), "PRAGMA query_only = ON");
        }
        catch (SqliteException error) when (error.SqliteErrorCode is raw.SQLITE_CANTOPEN or raw.SQLITE_READONLY)
        {
            string real = File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path;
            string uri = "file:" + string.Join('/', real.Split(Path.DirectorySeparatorChar).Select(Uri.EscapeDataString));
            bool hasLog = File.Exists(real + "-wal");
            if (File.Exists(real + "-journal") || (hasLog && File.Exists(real + "-shm")))
            {
                // The file may be in use, or may need a recovery that only a writer can do.
                throw;
            }

            string withoutLocks = hasLog ? OperatingSystem.IsWindows() ? "?vfs=win32-none" : "?vfs=unix-none" : "?immutable=1";
            return Started(new SqliteSession(uri + withoutLocks, SqliteOpenMode.ReadOnly), "PRAGMA locking_mode = EXCLUSIVE");
        }
    }

    private static SqliteSession Started(SqliteSession session, string pragma)
    {
        try
        {
            session.Execute(pragma);
            session.Execute("SELECT count(*) FROM sqlite_schema");
            return session;
        }
        catch
        {
            session.Dispose();
            throw;
        }
    }
}
