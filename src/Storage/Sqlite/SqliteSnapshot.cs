namespace Bwmms.Storage;

internal sealed class SqliteSnapshot : SqlSnapshot<SqliteRow>
{
    private readonly SqliteSession _session;

    public SqliteSnapshot(SqliteSession session)
    {
        _session = session;
        session.Execute("BEGIN");
        NextIno = (ulong)(session.Number("SELECT next_ino FROM cluster") ?? 0);
    }

    public override IEnumerable<string> PhysicalProblems() => Scan("PRAGMA integrity_check", row => row.GetString(0)).Where(line => line != "ok");

    public override void Dispose() => _session.Dispose();

    protected override IEnumerable<T> Scan<T>(string sql, Func<SqliteRow, T> map)
    {
        using var rows = _session.All(sql, map).GetEnumerator();
        Func<bool> next = rows.MoveNext;
        while (SqliteStore.Translate(next))
        {
            yield return rows.Current;
        }
    }
}
