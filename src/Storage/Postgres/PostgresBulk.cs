namespace Bwmms.Storage;

/// <summary>Operations on a whole PostgreSQL store: creating its tables, and importing another store.</summary>
internal static class PostgresBulk
{
    public const int FormatVersion = 1;

    private const long LayoutLock = 0x42574D53;

    /// <summary>Makes the tables, unless another process has got there first.</summary>
    public static void LayOut(BulkTransaction transaction)
    {
        transaction.RunAndWait($"SELECT pg_advisory_xact_lock({LayoutLock})");
        if (transaction.Run("SELECT count(*) FROM pg_tables WHERE schemaname = 'bwmms'") is 0L)
        {
            using var schema = new StreamReader(typeof(PostgresBulk).Assembly.GetManifestResourceStream("schema.sql")!);
            transaction.Run(schema.ReadToEnd());
            transaction.Run($"INSERT INTO cluster VALUES ({FormatVersion}, {Random.Shared.NextInt64() | 1}, 2, 0, 0, '', 0, 0)");
            CopyInodes(transaction, [InodeRow.NewRoot()]);
            transaction.Commit();
        }
    }

    public static bool TryImport(BulkTransaction transaction, IStoreSnapshot source)
    {
        transaction.RunAndWait("LOCK cluster");
        if (transaction.Run(SqlStore.SelectIsUnused) is 0L)
        {
            return false;
        }

        transaction.Run($"DELETE FROM inodes; UPDATE cluster SET next_ino = {source.NextIno}");
        CopyInodes(transaction, source.Inodes());
        Copy(transaction, "entries", source.Entries(), row =>
            [(long)row.Directory, row.Name.ToArray(), (long)row.Child.Ino, (long)row.Child.Generation, (long)row.Kind]);
        Copy(transaction, "free_keys", source.FreeKeys(), key => [(long)key.Ino, (long)key.Generation]);
        Copy(transaction, "pins", source.Pins(), pin => [(long)pin.Key.Ino, (long)pin.Key.Generation, pin.Address, pin.Path]);
        Copy(transaction, "chunks", source.Chunks(), chunk => [(long)chunk.Ino, chunk.Index, (long)chunk.Version, chunk.Blob, chunk.Hash]);
        Copy(transaction, "blobs", SqlStore.DistinctBlobs(source.Chunks()), chunk => [chunk.Blob, chunk.Data]);
        transaction.Run("SELECT setval('blobs_id_seq', max(id)) FROM blobs");
        transaction.Commit();
        return true;
    }

    private static void CopyInodes(BulkTransaction transaction, IEnumerable<InodeRow> inodes) => Copy(transaction, "inodes", inodes, row =>
    {
        long[] numbers = new long[InodeColumns.Numbers];
        InodeColumns.Spread(row with { Writer = 0 }, numbers);
        return [.. numbers, row.LinkText.ToArray(), row.Extras.ToArray()];
    });

    private static void Copy<T>(BulkTransaction transaction, string table, IEnumerable<T> rows, Func<T, object[]> columns) =>
        transaction.Translate(() =>
        {
            using var import = transaction.Connection.BeginBinaryImport($"COPY {table} FROM STDIN (FORMAT binary)");
            foreach (var row in rows)
            {
                import.WriteRow(columns(row));
            }

            return import.Complete();
        });
}
