using Bwmms.MdtCache;

namespace Bwmms.Storage;

/// <summary>A read transaction. In WAL mode it sees one moment and holds up no writer.</summary>
internal sealed class SqliteSnapshot : IStoreSnapshot
{
    private readonly SqliteSession _session;

    public SqliteSnapshot(SqliteSession session)
    {
        _session = session;
        session.Execute("BEGIN");
        NextIno = (ulong)(session.Number("SELECT next_ino FROM cluster") ?? 0);
    }

    public ulong NextIno { get; }

    public IEnumerable<InodeRow> Inodes() => Scan(SqliteNamespace.SelectInodes, SqliteNamespace.ToInode);

    public IEnumerable<EntryRow> Entries() => Scan(SqliteNamespace.SelectEntries, SqliteNamespace.ToEntry);

    public IEnumerable<InodeKey> FreeKeys() => Scan("SELECT ino, generation FROM free_keys", row => SqliteNamespace.ToKey(row, 0));

    public IEnumerable<string> PhysicalProblems() => Scan("PRAGMA integrity_check", row => row.GetString(0)).Where(line => line != "ok");

    public void Dispose() => _session.Dispose();

    private IEnumerable<T> Scan<T>(string sql, Func<SqliteRow, T> map)
    {
        using var rows = _session.All(sql, map).GetEnumerator();
        Func<bool> next = rows.MoveNext;
        while (SqliteStore.Translate(next))
        {
            yield return rows.Current;
        }
    }
}
