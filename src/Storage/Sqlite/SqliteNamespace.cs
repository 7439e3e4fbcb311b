namespace Bwmms.Storage;

/// <summary>The SQL for inodes, names and receipts. Writes run inside the writer's transaction.</summary>
internal static class SqliteNamespace
{
    private const string IntoInodes = " INTO inodes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";

    public static InodeRow? ReadInode(SqliteSession session, ulong ino) =>
        session.One(SqlStore.SelectInodes + " WHERE ino = ?1", SqlStore.ToInode, (long)ino);

    public static EntryRow? ReadEntry(SqliteSession session, ulong directory, ReadOnlyMemory<byte> name) =>
        session.One(SqlStore.SelectEntries + " WHERE directory = ?1 AND name = ?2", SqlStore.ToEntry, (long)directory, name);

    public static IReadOnlyList<EntryRow> ReadEntries(SqliteSession session, ulong directory, ReadOnlyMemory<byte> after, int limit) =>
    [
        .. session.All(
            SqlStore.SelectEntries + " WHERE directory = ?1 AND name > ?2 ORDER BY name LIMIT ?3", SqlStore.ToEntry, (long)directory, after, limit),
    ];

    public static byte[]? ReadReceipt(SqliteSession session, ulong client, long sequence) => session.One(
        """
        SELECT result FROM receipts WHERE client = ?1 AND sequence = ?2
        UNION ALL SELECT x'' FROM clients WHERE client = ?1 AND floor > ?2
        """,
        row => row.GetBytes(0),
        (long)client,
        sequence);

    public static CommitResult Commit(SqliteSession session, WriteBatch batch, DiskReserve reserve)
    {
        // The fence check. SQLite has one writer at a time, so no fence can commit between this check and the end of this transaction.
        if (session.Number("SELECT last_batch FROM members WHERE incarnation = ?1 AND NOT fenced", batch.Incarnation) is not { } last)
        {
            return CommitResult.Fenced;
        }

        if (last >= batch.Number)
        {
            return CommitResult.Committed;
        }

        if (batch.Grows && !reserve.HasRoom(session))
        {
            return CommitResult.Full;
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

        SqliteContents.Write(session, batch.Contents);
        return CommitResult.Committed;
    }

    public static IReadOnlyList<InodeKey> ReserveKeys(SqliteSession session, int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment)
    {
        List<InodeKey> keys = [];
        foreach (var (first, end) in reuse)
        {
            keys.AddRange(session.All(
                "DELETE FROM free_keys WHERE ino IN (SELECT ino FROM free_keys WHERE ino >= ?1 AND ino < ?2 ORDER BY ino LIMIT ?3) "
                + "RETURNING ino, generation",
                row => SqlStore.ToKey(row, 0), (long)first, (long)end, count - keys.Count).Order());
        }

        ulong next = FreshKeys.Add(keys, (ulong)session.Number("SELECT next_ino FROM cluster")!, count, alignment);
        session.Execute("UPDATE cluster SET next_ino = ?1", (long)next);
        return keys;
    }

    public static int ForgetClients(SqliteSession session, TimeSpan silentFor, int limit)
    {
        List<long> clients = [.. session.All(
            "SELECT client FROM clients WHERE last_change_s <= unixepoch() - ?1 LIMIT ?2", row => row.GetInt64(0),
            (long)silentFor.TotalSeconds, limit)];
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
        if (!row.IsGone)
        {
            // Most rows in a large batch are new. A plain insert spares them the statement journal, a copy of each page, that a replace needs.
            if (Insert(session, "INSERT OR IGNORE" + IntoInodes, row) == 0)
            {
                Insert(session, "INSERT OR REPLACE" + IntoInodes, row);
            }

            return;
        }

        session.Execute("DELETE FROM inodes WHERE ino = ?1", ino);
        session.Execute("DELETE FROM pins WHERE ino = ?1", ino);

        // A number whose generations have run out is retired.
        if (row.Key.Generation < uint.MaxValue)
        {
            session.Execute("INSERT OR REPLACE INTO free_keys VALUES (?1, ?2)", ino, row.Key.Generation + 1);
        }
    }

    public static bool Pin(SqliteSession session, PinRow pin) => 0 < (pin.Address.Length == 0
        ? session.Execute("DELETE FROM pins WHERE ino = ?1", (long)pin.Key.Ino)
        : session.Execute("INSERT OR REPLACE INTO pins VALUES (?1, ?2, ?3, ?4)", (long)pin.Key.Ino, pin.Key.Generation, pin.Address, pin.Path));

    public static bool TryImport(SqliteSession session, IStoreSnapshot source)
    {
        if (session.Number(SqlStore.SelectIsUnused) == 0)
        {
            return false;
        }

        session.Execute("UPDATE cluster SET next_ino = ?1", (long)source.NextIno);
        Each(source.Inodes(), row => WriteInode(session, row with { Writer = 0 }));
        Each(source.Entries(), row => WriteEntry(session, new EntryWrite(row.Directory, row.Name, row)));
        Each(source.FreeKeys(), key => session.Execute("INSERT INTO free_keys VALUES (?1, ?2)", (long)key.Ino, key.Generation));
        Each(source.Pins(), pin => Pin(session, pin));
        Each(source.Chunks(), chunk => SqliteContents.Import(session, chunk));
        return true;

        static void Each<T>(IEnumerable<T> rows, Action<T> write)
        {
            foreach (var row in rows)
            {
                write(row);
            }
        }
    }

    private static int Insert(SqliteSession session, string sql, InodeRow row)
    {
        Span<long> n = stackalloc long[InodeColumns.Numbers];
        InodeColumns.Spread(row, n);
        return session.Execute(
            sql, n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12], n[13], n[14], n[15], n[16],
            row.LinkText, row.Extras);
    }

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

    /// <summary>Writes all the receipts or, if one is a duplicate, none.</summary>
    private static bool TryWriteReceipts(SqliteSession session, List<Receipt> receipts)
    {
        var clients = receipts.GroupBy(receipt => (long)receipt.Client)
            .Select(own => (Receipts: own, Floor: session.Number("SELECT floor FROM clients WHERE client = ?1", own.Key) ?? 0)).ToList();
        if (!clients.TrueForAll(client => AreFresh(session, client.Receipts, client.Floor)))
        {
            return false;
        }

        foreach (var (own, oldFloor) in clients)
        {
            long floor = Math.Max(oldFloor, own.Max(receipt => receipt.Floor));
            session.Execute("DELETE FROM receipts WHERE client = ?1 AND sequence < ?2", own.Key, floor);
            foreach (var receipt in own.Where(receipt => receipt.Sequence >= floor))
            {
                session.Execute("INSERT INTO receipts VALUES (?1, ?2, ?3)", own.Key, receipt.Sequence, receipt.Result);
            }

            session.Execute(
                "INSERT INTO clients VALUES (?1, ?2, unixepoch()) ON CONFLICT DO UPDATE SET floor = ?2, last_change_s = unixepoch()", own.Key, floor);
        }

        return true;
    }

    private static bool AreFresh(SqliteSession session, IGrouping<long, Receipt> own, long floor)
    {
        long lowest = own.Min(receipt => receipt.Sequence);
        HashSet<long> used =
            [.. session.All("SELECT sequence FROM receipts WHERE client = ?1 AND sequence >= ?2", row => row.GetInt64(0), own.Key, lowest)];
        return lowest >= floor && own.All(receipt => used.Add(receipt.Sequence));
    }
}
