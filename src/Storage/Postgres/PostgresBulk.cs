using Npgsql;

namespace Bwmms.Storage;

/// <summary>What is done to a PostgreSQL store as a whole, on a connection of its own: laying it out, and filling it.</summary>
internal static class PostgresBulk
{
    public const int FormatVersion = 1;

    private const long LayoutLock = 0x42574D53;

    /// <summary>Checks the format, lays it out if it is absent, and returns the store's id.</summary>
    public static ulong Prepare(NpgsqlConnection connection, bool create)
    {
        using var transaction = connection.BeginTransaction();
        Run(connection, $"SELECT pg_advisory_xact_lock({LayoutLock})");
        if (Run(connection, "SELECT count(*) FROM pg_tables WHERE schemaname = 'bwmms'") is 0L)
        {
            if (!create)
            {
                throw new StoreException($"database {connection.Database} has no BWMMS store");
            }

            using var schema = new StreamReader(typeof(PostgresBulk).Assembly.GetManifestResourceStream("schema.sql")!);
            Run(connection, schema.ReadToEnd());
            Run(connection, $"INSERT INTO cluster VALUES ({FormatVersion}, {Random.Shared.NextInt64() | 1}, 2, 0, 0, '', 0, 0)");
            CopyInodes(connection, [InodeRow.NewRoot()]);
        }

        if (Run(connection, "SELECT format FROM cluster") is not (long)FormatVersion and var format)
        {
            throw new StoreException(
                $"database {connection.Database} has store format {format}, and this release reads format {FormatVersion}: upgrade bwmms");
        }

        long id = (long)Run(connection, "SELECT id FROM cluster")!;
        transaction.Commit();
        return (ulong)id;
    }

    public static bool TryImport(NpgsqlConnection connection, IStoreSnapshot source)
    {
        using var transaction = connection.BeginTransaction();
        Run(connection, "LOCK cluster");
        if (Run(connection, SqlStore.SelectIsUnused) is 0L)
        {
            return false;
        }

        Run(connection, $"DELETE FROM inodes; UPDATE cluster SET next_ino = {source.NextIno}");
        CopyInodes(connection, source.Inodes());
        Copy(connection, "entries", source.Entries(), row =>
            [(long)row.Directory, row.Name.ToArray(), (long)row.Child.Ino, (long)row.Child.Generation, (long)row.Kind]);
        Copy(connection, "free_keys", source.FreeKeys(), key => [(long)key.Ino, (long)key.Generation]);
        Copy(connection, "pins", source.Pins(), pin => [(long)pin.Key.Ino, (long)pin.Key.Generation, pin.Address, pin.Path]);
        Copy(connection, "chunks", source.Chunks(), chunk => [(long)chunk.Ino, chunk.Index, (long)chunk.Version, chunk.Blob, chunk.Hash]);
        Copy(connection, "blobs", SqlStore.DistinctBlobs(source.Chunks()), chunk => [chunk.Blob, chunk.Data]);
        Run(connection, "SELECT setval('blobs_id_seq', max(id)) FROM blobs");
        transaction.Commit();
        return true;
    }

    public static object? Run(NpgsqlConnection connection, string sql)
    {
        using var command = new NpgsqlCommand(sql, connection);
        return command.ExecuteScalar();
    }

    private static void CopyInodes(NpgsqlConnection connection, IEnumerable<InodeRow> inodes) => Copy(connection, "inodes", inodes, row =>
    {
        long[] numbers = new long[InodeColumns.Numbers];
        InodeColumns.Spread(row with { Writer = 0 }, numbers);
        return [.. numbers, row.LinkText.ToArray(), row.Extras.ToArray()];
    });

    private static void Copy<T>(NpgsqlConnection connection, string table, IEnumerable<T> rows, Func<T, object[]> columns)
    {
        using var import = connection.BeginBinaryImport($"COPY {table} FROM STDIN (FORMAT binary)");
        foreach (var row in rows)
        {
            import.WriteRow(columns(row));
        }

        import.Complete();
    }
}
