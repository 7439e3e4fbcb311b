namespace Bwmms.Storage;

/// <summary>
/// The SQL for chunks. Dropping a chunk only lists its blob as garbage, since freeing the pages of a large file in one transaction would
/// hold the write lock for longer than a lease.
/// </summary>
internal static class SqliteContents
{
    public static IReadOnlyList<Chunk> ReadChunks(SqliteSession session, ulong ino, uint version, long first, long last) =>
    [
        .. session.All(
            "SELECT idx, data FROM chunks JOIN blobs ON id = blob WHERE ino = ?1 AND version = ?2 AND idx BETWEEN ?3 AND ?4 ORDER BY idx",
            SqlStore.ToChunk, (long)ino, version, first, last),
    ];

    public static IReadOnlyList<Chunk> ReadHashes(SqliteSession session, ulong ino, uint version, long first, int limit) =>
    [
        .. session.All(
            "SELECT idx, hash FROM chunks WHERE ino = ?1 AND version = ?2 AND idx >= ?3 ORDER BY idx LIMIT ?4",
            SqlStore.ToChunk, (long)ino, version, first, limit),
    ];

    public static IReadOnlyList<ChunkSpan> ReadSpans(SqliteSession session, ulong ino, uint version, long first, long last, int limit) =>
    [
        .. session.All(
            "SELECT idx, length(data) FROM chunks JOIN blobs ON id = blob "
                + "WHERE ino = ?1 AND version = ?2 AND idx BETWEEN ?3 AND ?4 ORDER BY idx LIMIT ?5",
            SqlStore.ToSpan, (long)ino, version, first, last, limit),
    ];

    public static void Write(SqliteSession session, List<ContentWrite> writes)
    {
        foreach (var write in writes)
        {
            switch (write)
            {
                case PutChunk put:
                    Drop(session, new DropChunks(put.Ino, Version: 0, put.Index, put.Index));

                    // Each write frees one blob, so that overwriting files never makes the garbage grow.
                    CollectGarbage(session, limit: 1);
                    session.Execute("INSERT INTO blobs (data) VALUES (?1)", put.Data);
                    session.Execute("INSERT INTO chunks VALUES (?1, ?2, 0, last_insert_rowid(), ?3)", (long)put.Ino, put.Index, put.Hash);
                    break;
                case DropChunks drop:
                    Drop(session, drop);
                    break;
                case ShareChunks share:
                    session.Execute(
                        "INSERT INTO chunks SELECT ino, idx, ?3, blob, hash FROM chunks WHERE ino = ?1 AND version = ?2",
                        (long)share.Ino, share.From, share.To);
                    break;
            }
        }
    }

    public static int CollectGarbage(SqliteSession session, int limit)
    {
        session.Execute("DELETE FROM blobs WHERE id IN (SELECT blob FROM garbage ORDER BY blob LIMIT ?1)", limit);
        return session.Execute("DELETE FROM garbage WHERE blob IN (SELECT blob FROM garbage ORDER BY blob LIMIT ?1)", limit);
    }

    public static void Import(SqliteSession session, ChunkRow chunk)
    {
        session.Execute("INSERT OR IGNORE INTO blobs VALUES (?1, ?2)", chunk.Blob, chunk.Data);
        session.Execute("INSERT INTO chunks VALUES (?1, ?2, ?3, ?4, ?5)", (long)chunk.Ino, chunk.Index, chunk.Version, chunk.Blob, chunk.Hash);
    }

    private static void Drop(SqliteSession session, DropChunks drop) => session.Execute(
        "DELETE FROM chunks WHERE ino = ?1 AND idx BETWEEN ?2 AND ?3 AND version BETWEEN ?4 AND ?5",
        (long)drop.Ino, drop.First, drop.Last, drop.Version ?? 0, drop.Version ?? uint.MaxValue);
}
