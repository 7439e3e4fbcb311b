using Bwmms.MdtCache;

namespace Bwmms.Storage;

/// <summary>The SQL for inodes, names and receipts. Writes run inside the writer's transaction.</summary>
internal static class SqliteNamespace
{
    public const string SelectInodes = "SELECT * FROM inodes";
    public const string SelectEntries = "SELECT * FROM entries";

    public static InodeRow? ReadInode(SqliteSession session, ulong ino) => session.One(SelectInodes + " WHERE ino = ?1", ToInode, (long)ino);

    public static EntryRow? ReadEntry(SqliteSession session, ulong directory, ReadOnlyMemory<byte> name) =>
        session.One(SelectEntries + " WHERE directory = ?1 AND name = ?2", ToEntry, (long)directory, name);

    public static IReadOnlyList<EntryRow> ReadEntries(SqliteSession session, ulong directory, ReadOnlyMemory<byte> after, int limit) =>
        [.. session.All(SelectEntries + " WHERE directory = ?1 AND name > ?2 ORDER BY name LIMIT ?3", ToEntry, (long)directory, after, limit)];

    public static byte[]? ReadReceipt(SqliteSession session, ulong client, long sequence) => session.One(
        """
        SELECT result FROM receipts WHERE client = ?1 AND sequence = ?2
        UNION ALL SELECT x'' FROM clients WHERE client = ?1 AND floor > ?2
        """,
        row => row.GetBytes(0),
        (long)client,
        sequence);

    public static CommitResult Commit(SqliteSession session, WriteBatch batch)
    {
        // The fence check. SQLite has one writer at a time, so it holds until this transaction ends.
        if (session.Number("SELECT last_batch FROM members WHERE incarnation = ?1 AND NOT fenced", batch.Incarnation) is not { } last)
        {
            return CommitResult.Fenced;
        }

        if (last >= batch.Number)
        {
            return CommitResult.Committed;
        }

        if (!TryWriteReceipts(session, batch.Receipts))
        {
            return CommitResult.Duplicate;
        }

        session.Execute("UPDATE members SET last_batch = ?2 WHERE incarnation = ?1", batch.Incarnation, batch.Number);
        foreach (var inode in batch.Inodes.Values)
        {
            WriteInode(session, inode);
        }

        foreach (var entry in batch.Entries)
        {
            WriteEntry(session, entry);
        }

        return CommitResult.Committed;
    }

    public static IReadOnlyList<InodeKey> ReserveKeys(SqliteSession session, int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment)
    {
        List<InodeKey> keys = [];
        foreach (var (first, end) in reuse)
        {
            keys.AddRange(session.All(
                "DELETE FROM free_keys WHERE ino IN (SELECT ino FROM free_keys WHERE ino >= ?1 AND ino < ?2 ORDER BY ino LIMIT ?3) RETURNING ino, generation",
                row => ToKey(row, 0), (long)first, (long)end, count - keys.Count).Order());
        }

        ulong next = FreshKeys.Add(keys, (ulong)session.Number("SELECT next_ino FROM cluster")!, count, alignment);
        session.Execute("UPDATE cluster SET next_ino = ?1", (long)next);
        return keys;
    }

    public static int ForgetClients(SqliteSession session, TimeSpan silentFor, int limit)
    {
        List<long> clients = [.. session.All(
            "SELECT client FROM clients WHERE last_change_s <= unixepoch() - ?1 LIMIT ?2", row => row.GetInt64(0), (long)silentFor.TotalSeconds, limit)];
        foreach (long client in clients)
        {
            session.Execute("DELETE FROM receipts WHERE client = ?1", client);
            session.Execute("DELETE FROM clients WHERE client = ?1", client);
        }

        return clients.Count;
    }

    public static void WriteInode(SqliteSession session, InodeRow row)
    {
        long ino = (long)row.Key.Ino;
        if (row.LinkCount > 0)
        {
            session.Execute(
                "INSERT OR REPLACE INTO inodes VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)",
                ino, row.Key.Generation, (int)row.Kind, row.Mode, row.Uid, row.Gid, row.LinkCount, row.Size,
                row.AccessTimeNs, row.ModifyTimeNs, row.ChangeTimeNs, (long)row.Parent.Ino, row.Parent.Generation, row.LinkText);
            return;
        }

        session.Execute("DELETE FROM inodes WHERE ino = ?1", ino);

        // A number whose generations have run out is retired.
        if (row.Key.Generation < uint.MaxValue)
        {
            session.Execute("INSERT OR REPLACE INTO free_keys VALUES (?1, ?2)", ino, row.Key.Generation + 1);
        }
    }

    public static InodeKey ToKey(SqliteRow row, int column) => new((ulong)row.GetInt64(column), (uint)row.GetInt64(column + 1));

    public static InodeRow ToInode(SqliteRow row) => new(ToKey(row, 0), (RowKind)row.GetInt64(2))
    {
        Mode = (uint)row.GetInt64(3),
        Uid = (uint)row.GetInt64(4),
        Gid = (uint)row.GetInt64(5),
        LinkCount = (uint)row.GetInt64(6),
        Size = row.GetInt64(7),
        AccessTimeNs = row.GetInt64(8),
        ModifyTimeNs = row.GetInt64(9),
        ChangeTimeNs = row.GetInt64(10),
        Parent = ToKey(row, 11),
        LinkText = row.GetBytes(13),
    };

    public static EntryRow ToEntry(SqliteRow row) =>
        new((ulong)row.GetInt64(0), row.GetBytes(1), ToKey(row, 2), (RowKind)row.GetInt64(4));

    private static void WriteEntry(SqliteSession session, EntryWrite write)
    {
        if (write.Row is { } row)
        {
            session.Execute(
                "INSERT OR REPLACE INTO entries VALUES (?1, ?2, ?3, ?4, ?5)",
                (long)write.Directory, write.Name, (long)row.Child.Ino, row.Child.Generation, (int)row.Kind);
        }
        else
        {
            session.Execute("DELETE FROM entries WHERE directory = ?1 AND name = ?2", (long)write.Directory, write.Name);
        }
    }

    /// <summary>Writes all of them or, if one is a duplicate, none.</summary>
    private static bool TryWriteReceipts(SqliteSession session, List<Receipt> receipts)
    {
        session.Execute("SAVEPOINT receipts");
        bool fresh = receipts.GroupBy(receipt => receipt.Client).All(group => TryWriteReceipts(session, (long)group.Key, group));
        if (!fresh)
        {
            session.Execute("ROLLBACK TO receipts");
        }

        session.Execute("RELEASE receipts");
        return fresh;
    }

    private static bool TryWriteReceipts(SqliteSession session, long client, IEnumerable<Receipt> receipts)
    {
        long floor = session.Number("SELECT floor FROM clients WHERE client = ?1", client) ?? 0;
        long newFloor = floor;
        foreach (var receipt in receipts)
        {
            if (receipt.Sequence < floor
                || session.Execute("INSERT OR IGNORE INTO receipts VALUES (?1, ?2, ?3)", client, receipt.Sequence, receipt.Result) == 0)
            {
                return false;
            }

            newFloor = Math.Max(newFloor, receipt.Floor);
        }

        session.Execute("INSERT OR REPLACE INTO clients VALUES (?1, ?2, unixepoch())", client, newFloor);
        session.Execute("DELETE FROM receipts WHERE client = ?1 AND sequence < ?2", client, newFloor);
        return true;
    }
}
