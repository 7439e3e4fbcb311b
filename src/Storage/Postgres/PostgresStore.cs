namespace Bwmms.Storage;

/// <summary>
/// The store in a PostgreSQL database, which servers on many machines can share. Each call runs as a plain read, a confirmed read or a
/// write, as <see cref="IStore"/> requires, and <see cref="PrimaryFollower"/> sends it to the primary.
/// </summary>
internal sealed class PostgresStore : IOpenStore
{
    // PostgreSQL cannot tell how much room its disks have.
    private const long NominalFreeBytes = 1L << 50;

    private const string InTerm = "EXISTS (SELECT FROM cluster WHERE term = $1 FOR SHARE)";

    private readonly PostgresSettings _settings;
    private readonly StoreOptions _options;
    private readonly PrimaryFollower _primary;
    private readonly PostgresCalls _reads;
    private readonly PostgresCalls _confirmedReads;
    private readonly PostgresCalls _writes;
    private readonly PostgresCalls _membership;
    private readonly PostgresCalls _roster;
    private readonly PostgresCalls _pins;

    public PostgresStore(string url, bool create, StoreOptions? options = null)
    {
        _options = options ?? new();
        try
        {
            _settings = new PostgresSettings(url, _options.Environment);
            _primary = new PrimaryFollower(_settings, FindStore(create), _options);
        }
        catch (StoreException error)
        {
            throw new StoreException($"cannot open the store: {error.Message}", error);
        }

        _reads = new PostgresCalls(_primary, Lane.Reads, StatementKind.PlainRead);
        _confirmedReads = new PostgresCalls(_primary, Lane.Reads, StatementKind.ConfirmedRead);
        _writes = new PostgresCalls(_primary, Lane.Writes, StatementKind.Write);
        _membership = new PostgresCalls(_primary, Lane.Membership, StatementKind.Write);
        _roster = new PostgresCalls(_primary, Lane.Membership, StatementKind.ConfirmedRead);
        _pins = new PostgresCalls(_primary, Lane.Membership, StatementKind.PlainRead);
    }

    public ulong Id => _primary.Server.Store!.Id;

    public ValueTask<InodeRow?> ReadInodeAsync(ulong ino) =>
        _reads.OneAsync(SqlStore.SelectInodes + " WHERE ino = $1", SqlStore.ToInode, (long)ino);

    public ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name) =>
        _reads.OneAsync(SqlStore.SelectEntries + " WHERE directory = $1 AND name = $2", SqlStore.ToEntry, (long)directory, name.ToArray());

    public ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit) => _reads.AllAsync(
        SqlStore.SelectEntries + " WHERE directory = $1 AND name > $2 ORDER BY name LIMIT $3",
        SqlStore.ToEntry, (long)directory, after.ToArray(), limit);

    public ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last) => _reads.AllAsync(
        "SELECT idx, (SELECT data FROM blobs WHERE id = blob) FROM chunks WHERE ino = $1 AND version = $2 AND idx BETWEEN $3 AND $4 ORDER BY idx",
        SqlStore.ToChunk, (long)ino, (long)version, first, last);

    public ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit) => _reads.AllAsync(
        "SELECT idx, hash FROM chunks WHERE ino = $1 AND version = $2 AND idx >= $3 ORDER BY idx LIMIT $4",
        SqlStore.ToChunk, (long)ino, (long)version, first, limit);

    public ValueTask<IReadOnlyList<ChunkSpan>> ReadSpansAsync(ulong ino, uint version, long first, long last, int limit) => _reads.AllAsync(
        "SELECT idx, (SELECT length(data)::bigint FROM blobs WHERE id = blob) FROM chunks "
            + "WHERE ino = $1 AND version = $2 AND idx BETWEEN $3 AND $4 ORDER BY idx LIMIT $5",
        SqlStore.ToSpan, (long)ino, (long)version, first, last, limit);

    public ValueTask<IReadOnlyList<ClaimedInode>> ReadClaimedAsync(ulong afterIno, int limit) => _confirmedReads.AllAsync(
        "SELECT ino, generation, beat FROM inodes WHERE beat > 0 AND ino > $1 ORDER BY ino LIMIT $2", SqlStore.ToClaimed, (long)afterIno, limit);

    public ValueTask<Space> ReadSpaceAsync() =>
        _reads.OneAsync("SELECT pg_database_size(current_database())", row => new Space(row.GetInt64(0), NominalFreeBytes));

    public ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence) => _confirmedReads.OneAsync(
        """
        SELECT ''::bytea FROM clients WHERE client = $1 AND floor > $2 UNION ALL
        SELECT results[array_position(sequences, $2)] FROM receipts WHERE client = $1 AND highest >= $2 AND $2 = ANY (sequences)
        ORDER BY 1
        """,
        row => row.GetBytes(0), (long)client, sequence);

    public async ValueTask<CommitResult> CommitAsync(WriteBatch batch)
    {
        try
        {
            return await _writes.OneAsync(PostgresBatch.Sql, row => (CommitResult)row.GetInt64(0), PostgresBatch.Arguments(batch))
                .ConfigureAwait(false);
        }
        catch (StoreException error) when (error.IsFull)
        {
            return CommitResult.Full;
        }
    }

    public async ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment)
    {
        List<InodeKey> keys = reuse.Count == 0 ? [] :
        [
            .. (await _writes.AllAsync(
                """
                DELETE FROM free_keys WHERE ino = ANY (ARRAY(
                    SELECT ino FROM unnest($1, $2) AS span (first, past),
                    LATERAL (SELECT ino FROM free_keys WHERE ino >= first AND ino < past ORDER BY ino LIMIT $3) AS found LIMIT $3))
                RETURNING ino, generation
                """,
                row => SqlStore.ToKey(row, 0),
                reuse.Select(span => (long)span.First).ToArray(), reuse.Select(span => (long)span.End).ToArray(), count)).Order(),
        ];
        if (keys.Count < count)
        {
            long wanted = (count - keys.Count + alignment - 1) / alignment * alignment;
            long first = await _writes.OneAsync(
                "UPDATE cluster SET next_ino = (next_ino + $1 - 1) / $1 * $1 + $2 RETURNING next_ino - $2",
                row => row.GetInt64(0), (long)alignment, wanted);
            FreshKeys.Add(keys, (ulong)first, count, alignment);
        }

        return keys;
    }

    public ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit) => _writes.OneAsync(
        """
        WITH gone AS (
            DELETE FROM clients WHERE client IN (SELECT client FROM clients WHERE last_change <= now() - $1 LIMIT $2 FOR UPDATE SKIP LOCKED)
            RETURNING client),
        trimmed AS (DELETE FROM receipts WHERE client IN (SELECT client FROM gone))
        SELECT count(*) FROM gone
        """,
        row => (int)row.GetInt64(0), silentFor, limit);

    public ValueTask<int> CollectGarbageAsync(int limit) => _writes.OneAsync("SELECT collect_garbage($1)", row => (int)row.GetInt64(0), (long)limit);

    public IStoreSnapshot OpenSnapshot() => new PostgresSnapshot(_settings, _primary.Server, _options);

    public bool TryImport(IStoreSnapshot source)
    {
        using var transaction = new BulkTransaction(_settings, _primary.Server, _options);
        return PostgresBulk.TryImport(transaction, source);
    }

    public async ValueTask<Roster> ReadRosterAsync()
    {
        // Read the pins first. The confirmed read that follows then also confirms what this plain read saw.
        var pins = await _pins.AllAsync(SqlStore.SelectPins, SqlStore.ToPin);
        return SqlStore.Join(await _roster.AllAsync(SqlStore.SelectRoster, SqlStore.ToRosterPart), pins);
    }

    public ValueTask<uint> JoinAsync(string address, TimeSpan lease) => _membership.OneAsync(
        """
        WITH next AS (UPDATE cluster SET last_incarnation = last_incarnation + 1 RETURNING last_incarnation AS id),
        writer AS (INSERT INTO writers SELECT id, 0 FROM next)
        INSERT INTO members SELECT id, $1, $2, 0, 0 FROM next RETURNING incarnation
        """,
        row => (uint)row.GetInt64(0), address, SqlStore.Milliseconds(lease));

    public ValueTask<bool> RenewAsync(uint incarnation) =>
        _membership.AnyAsync("UPDATE members SET beat = beat + 1 WHERE incarnation = $1 AND fenced = 0 RETURNING 1", (long)incarnation);

    public ValueTask<bool> LeaveAsync(uint incarnation) =>
        _membership.AnyAsync("DELETE FROM members WHERE incarnation = $1 RETURNING end_writer(incarnation)", (long)incarnation);

    public ValueTask<bool> FenceAsync(uint term, uint incarnation) => _membership.AnyAsync(
        $"UPDATE members SET fenced = 1 WHERE incarnation = $2 AND {InTerm} RETURNING end_writer(incarnation)", (long)term, (long)incarnation);

    public ValueTask<bool> ExpelAsync(uint term, uint incarnation, long renewalCount) => _membership.AnyAsync(
        $"DELETE FROM members WHERE incarnation = $2 AND beat = $3 AND {InTerm} RETURNING end_writer(incarnation)",
        (long)term, (long)incarnation, renewalCount);

    public ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease) => _membership.AnyAsync(
        "UPDATE cluster SET term = term + 1, address = $3, lease_ms = $4, beat = 0 WHERE term = $1 AND beat = $2 RETURNING 1",
        (long)previous.Term, previous.RenewalCount, address, SqlStore.Milliseconds(lease));

    public ValueTask<bool> RenewTermAsync(uint term) =>
        _membership.AnyAsync("UPDATE cluster SET beat = beat + 1 WHERE term = $1 RETURNING 1", (long)term);

    public ValueTask<bool> ResignAsync(uint term) => _membership.AnyAsync("UPDATE cluster SET address = '' WHERE term = $1 RETURNING 1", (long)term);

    public ValueTask<bool> PinAsync(PinRow pin) => pin.Address.Length == 0
        ? _writes.AnyAsync("DELETE FROM pins WHERE ino = $1 RETURNING 1", (long)pin.Key.Ino)
        : _writes.AnyAsync(
            "INSERT INTO pins VALUES ($1, $2, $3, $4) ON CONFLICT (ino) DO UPDATE SET (generation, address, path) = ($2, $3, $4) RETURNING 1",
            (long)pin.Key.Ino, (long)pin.Key.Generation, pin.Address, pin.Path);

    public void Dispose() => _primary.Dispose();

    /// <summary>Finds the primary, lays the store out there if it is absent, and checks its format.</summary>
    private PostgresProbe FindStore(bool create)
    {
        var found = new PrimaryFinder(_settings).FindAsync(inUse: null, objection: _ => null).WaitAsync(_options.Stop).GetAwaiter().GetResult();
        var server = found.Primary ?? throw new StoreException(string.Join("; ", found.Failures));
        if (server.Store is null && create)
        {
            using (var transaction = new BulkTransaction(_settings, server, _options))
            {
                PostgresBulk.LayOut(transaction);
            }

            server = PostgresProbe.RunAsync(_settings, server.Address).GetAwaiter().GetResult();
        }

        return server.Store?.Format switch
        {
            PostgresBulk.FormatVersion => server,
            null => throw new StoreException($"database {server.Database} has no BWMMS store"),
            var format => throw new StoreException(
                $"database {server.Database} has store format {format}, and this release reads format {PostgresBulk.FormatVersion}: upgrade bwmms"),
        };
    }
}
