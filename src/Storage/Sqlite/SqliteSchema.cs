namespace Bwmms.Storage;

/// <summary>The tables, and the header fields that identify a file as a BWMMS store and give its format.</summary>
internal static class SqliteSchema
{
    public const int FormatVersion = 1;
    private const int ApplicationId = 0x42574D53; // "BWMS"

    private const string Tables = """
        CREATE TABLE cluster (
            next_ino INTEGER NOT NULL, last_incarnation INTEGER NOT NULL,
            term INTEGER NOT NULL, address TEXT NOT NULL, lease_ms INTEGER NOT NULL, beat INTEGER NOT NULL, id INTEGER NOT NULL) STRICT;
        INSERT INTO cluster VALUES (2, 0, 0, '', 0, 0, random() | 1);
        CREATE TABLE members (
            incarnation INTEGER PRIMARY KEY, address TEXT NOT NULL, lease_ms INTEGER NOT NULL,
            beat INTEGER NOT NULL, fenced INTEGER NOT NULL, last_batch INTEGER NOT NULL) STRICT;
        CREATE TABLE inodes (
            ino INTEGER PRIMARY KEY, generation INTEGER NOT NULL, kind INTEGER NOT NULL,
            mode INTEGER NOT NULL, uid INTEGER NOT NULL, gid INTEGER NOT NULL, nlink INTEGER NOT NULL, size INTEGER NOT NULL,
            atime_ns INTEGER NOT NULL, mtime_ns INTEGER NOT NULL, ctime_ns INTEGER NOT NULL,
            parent_ino INTEGER NOT NULL, parent_generation INTEGER NOT NULL, device INTEGER NOT NULL, writer INTEGER NOT NULL,
            may_be_open INTEGER NOT NULL, beat INTEGER NOT NULL, link_text BLOB NOT NULL, extras BLOB NOT NULL) STRICT;
        CREATE INDEX tended ON inodes (ino) WHERE beat > 0;
        CREATE TABLE chunks (
            ino INTEGER NOT NULL, idx INTEGER NOT NULL, version INTEGER NOT NULL, blob INTEGER NOT NULL, hash BLOB NOT NULL,
            PRIMARY KEY (ino, idx, version)) STRICT, WITHOUT ROWID;
        CREATE TABLE blobs (id INTEGER PRIMARY KEY, data BLOB NOT NULL) STRICT;
        CREATE TABLE garbage (blob INTEGER PRIMARY KEY) STRICT;
        CREATE TRIGGER unshared AFTER DELETE ON chunks
            WHEN NOT EXISTS (SELECT 1 FROM chunks WHERE ino = old.ino AND idx = old.idx AND blob = old.blob)
            BEGIN INSERT OR IGNORE INTO garbage VALUES (old.blob); END;
        CREATE TABLE pins (ino INTEGER PRIMARY KEY, generation INTEGER NOT NULL, address TEXT NOT NULL, path TEXT NOT NULL) STRICT;
        CREATE TABLE entries (
            directory INTEGER NOT NULL, name BLOB NOT NULL, ino INTEGER NOT NULL, generation INTEGER NOT NULL, kind INTEGER NOT NULL,
            PRIMARY KEY (directory, name)) STRICT, WITHOUT ROWID;
        CREATE TABLE free_keys (ino INTEGER PRIMARY KEY, generation INTEGER NOT NULL) STRICT;
        CREATE TABLE clients (client INTEGER PRIMARY KEY, floor INTEGER NOT NULL, last_change_s INTEGER NOT NULL) STRICT;
        CREATE TABLE receipts (
            client INTEGER NOT NULL, sequence INTEGER NOT NULL, result BLOB NOT NULL,
            PRIMARY KEY (client, sequence)) STRICT, WITHOUT ROWID;
        """;

    /// <summary>Checks the file's format, or creates the tables if the file is empty. Any other file is refused and left untouched.</summary>
    public static void Prepare(SqliteSession session, string path, bool create)
    {
        if (IsEmpty(session, path))
        {
            if (!create)
            {
                throw new StoreException($"{path} is empty, not a BWMMS store");
            }

            session.Script("PRAGMA journal_mode = WAL; BEGIN IMMEDIATE");

            // Another process may have got there first.
            if (IsEmpty(session, path))
            {
                session.Script($"{Tables} PRAGMA application_id = {ApplicationId}; PRAGMA user_version = {FormatVersion};");
                SqliteNamespace.WriteInode(session, InodeRow.NewRoot());
            }

            session.Script("COMMIT");
        }

        // The page cache keeps its small default size, because SQLite scans all of it after each commit that has reordered a B-tree's pages.
        session.Script("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA temp_store = MEMORY");
    }

    private static bool IsEmpty(SqliteSession session, string path)
    {
        var (application, version, tables) = session.One(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version",
            row => (row.GetInt64(0), row.GetInt64(1), row.GetInt64(2)));
        return (application, version, tables) switch
        {
            (0, 0, 0) => true,
            (ApplicationId, FormatVersion, _) => false,
            (ApplicationId, > FormatVersion, _) => throw new StoreException(
                $"{path} has store format {version}, and this release reads format {FormatVersion}: upgrade bwmms"),
            _ => throw new StoreException($"{path} is an SQLite database, but not a BWMMS store"),
        };
    }
}
