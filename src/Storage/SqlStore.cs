namespace Bwmms.Storage;

/// <summary>The SQL and row mapping that the SQLite and PostgreSQL stores share.</summary>
internal static class SqlStore
{
    public const string SelectInodes = $"SELECT {InodeColumns.Names} FROM inodes";
    public const string SelectEntries = "SELECT directory, name, ino, generation, kind FROM entries";
    public const string SelectFreeKeys = "SELECT ino, generation FROM free_keys";
    public const string SelectPins = "SELECT ino, generation, address, path FROM pins ORDER BY ino";

    public const string SelectChunks =
        "SELECT ino, version, idx, blob, hash, data FROM chunks LEFT JOIN blobs ON id = blob ORDER BY ino, idx, version";

    /// <summary>One statement, so that the balancer and the members are from one moment.</summary>
    public const string SelectRoster = """
        SELECT c.term, c.address, c.lease_ms, c.beat, c.last_incarnation, m.incarnation, m.address, m.lease_ms, m.beat, m.fenced, c.next_ino
        FROM cluster c LEFT JOIN members m ON true ORDER BY m.incarnation
        """;

    public const string SelectIsUnused = "SELECT count(*) FROM cluster WHERE last_incarnation = 0 AND next_ino = 2";

    /// <summary>Rounded up, because an observer must never take a lease to be shorter than its holder does.</summary>
    public static long Milliseconds(TimeSpan lease) => (long)Math.Ceiling(lease.TotalMilliseconds);

    public static InodeKey ToKey<TRow>(TRow row, int column)
        where TRow : ISqlRow => new((ulong)row.GetInt64(column), (uint)row.GetInt64(column + 1));

    public static InodeRow ToInode<TRow>(TRow row)
        where TRow : ISqlRow => InodeColumns.Gather(row, (at, column) => at.GetInt64(column), (at, column) => at.GetBytes(column));

    public static EntryRow ToEntry<TRow>(TRow row)
        where TRow : ISqlRow => new((ulong)row.GetInt64(0), row.GetBytes(1), ToKey(row, 2), (InodeKind)row.GetInt64(4));

    public static PinRow ToPin<TRow>(TRow row)
        where TRow : ISqlRow => new(ToKey(row, 0), row.GetString(2), row.GetString(3));

    public static Chunk ToChunk<TRow>(TRow row)
        where TRow : ISqlRow => new(row.GetInt64(0), row.GetBytes(1));

    public static ChunkSpan ToSpan<TRow>(TRow row)
        where TRow : ISqlRow => new(row.GetInt64(0), row.GetInt64(1));

    public static ClaimedInode ToClaimed<TRow>(TRow row)
        where TRow : ISqlRow => new(ToKey(row, 0), row.GetInt64(2));

    public static ChunkRow ToChunkRow<TRow>(TRow row)
        where TRow : ISqlRow => new(
            (ulong)row.GetInt64(0), (uint)row.GetInt64(1), row.GetInt64(2), row.GetInt64(3), row.GetBytes(4), row.IsNull(5) ? [] : row.GetBytes(5));

    /// <summary>A roster with at most one member, from one row of <see cref="SelectRoster"/>.</summary>
    public static Roster ToRosterPart<TRow>(TRow row)
        where TRow : ISqlRow => new(
            new BalancerRow((uint)row.GetInt64(0), row.GetString(1), TimeSpan.FromMilliseconds(row.GetInt64(2)), row.GetInt64(3)),
            row.IsNull(5) ? [] :
                [new((uint)row.GetInt64(5), row.GetString(6), TimeSpan.FromMilliseconds(row.GetInt64(7)), row.GetInt64(8), row.GetInt64(9) != 0)],
            (uint)row.GetInt64(4))
        {
            NextIno = (ulong)row.GetInt64(10),
        };

    public static Roster Join(IReadOnlyList<Roster> parts, IReadOnlyList<PinRow> pins) =>
        parts[0] with { Members = [.. parts.SelectMany(part => part.Members)], Pins = pins };

    /// <summary>
    /// The first chunk that names each blob. <paramref name="chunks"/> must be in the order of <see cref="IStoreSnapshot.Chunks"/>.
    /// </summary>
    public static IEnumerable<ChunkRow> DistinctBlobs(IEnumerable<ChunkRow> chunks)
    {
        HashSet<long> seen = [];
        (ulong, long) place = default;
        foreach (var chunk in chunks)
        {
            if (place != (chunk.Ino, chunk.Index))
            {
                place = (chunk.Ino, chunk.Index);
                seen.Clear();
            }

            if (seen.Add(chunk.Blob))
            {
                yield return chunk;
            }
        }
    }
}

/// <summary>The current row of a query's result.</summary>
internal interface ISqlRow
{
    bool IsNull(int column);

    long GetInt64(int column);

    byte[] GetBytes(int column);

    string GetString(int column);
}

/// <summary>A read transaction, which sees one moment and holds up no writer.</summary>
internal abstract class SqlSnapshot<TRow> : IStoreSnapshot
    where TRow : ISqlRow
{
    public ulong NextIno { get; protected init; }

    public IEnumerable<InodeRow> Inodes() => Scan(SqlStore.SelectInodes, SqlStore.ToInode);

    public IEnumerable<EntryRow> Entries() => Scan(SqlStore.SelectEntries, SqlStore.ToEntry);

    public IEnumerable<InodeKey> FreeKeys() => Scan(SqlStore.SelectFreeKeys, row => SqlStore.ToKey(row, 0));

    public IEnumerable<ChunkRow> Chunks() => Scan(SqlStore.SelectChunks, SqlStore.ToChunkRow);

    public IEnumerable<PinRow> Pins() => Scan(SqlStore.SelectPins, SqlStore.ToPin);

    public virtual IEnumerable<string> PhysicalProblems() => [];

    public abstract void Dispose();

    protected abstract IEnumerable<T> Scan<T>(string sql, Func<TRow, T> map);
}
