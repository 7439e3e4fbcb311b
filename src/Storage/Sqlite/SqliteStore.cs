using System.Collections.Concurrent;
using Microsoft.Data.Sqlite;

namespace Bwmms.Storage;

/// <summary>
/// The store as one SQLite file in WAL mode, which the processes of one machine can share. Reads take microseconds and
/// wait for no writer, so they run on the caller's thread; writes go through the <see cref="SqliteWriter"/>.
/// </summary>
internal sealed class SqliteStore : IOpenStore
{
    private readonly SqliteFile _file;
    private readonly SqliteWriter _writer;
    private readonly DiskReserve _reserve;
    private readonly ConcurrentStack<SqliteSession> _idleReaders = new();
    private volatile bool _disposed;

    public SqliteStore(string path, bool create, bool isReadOnly = false)
    {
        SqliteSession? session = null;
        try
        {
            _file = new SqliteFile(path, create, isReadOnly, out session);
            Id = (ulong)(session.Number("SELECT id FROM cluster") ?? throw new StoreException($"{path} is damaged: it has no cluster row"));
            _reserve = new DiskReserve(_file.RealPath, session);
        }
        catch (Exception error) when (error is SqliteException or StoreException)
        {
            session?.Dispose();
            throw error as StoreException ?? new StoreException($"cannot open the store {path}: {error.Message}", error);
        }

        _writer = new SqliteWriter(session) { OnFull = _reserve.MakeRoom, RequireInPlace = _file.RequireInPlace };
    }

    public ulong Id { get; }

    public ValueTask<InodeRow?> ReadInodeAsync(ulong ino) => Read(session => SqliteNamespace.ReadInode(session, ino));

    public ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name) =>
        Read(session => SqliteNamespace.ReadEntry(session, directory, name));

    public ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit) =>
        Read(session => SqliteNamespace.ReadEntries(session, directory, after, limit));

    public ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last) =>
        Read(session => SqliteContents.ReadChunks(session, ino, version, first, last));

    public ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit) =>
        Read(session => SqliteContents.ReadHashes(session, ino, version, first, limit));

    public ValueTask<IReadOnlyList<ChunkSpan>> ReadSpansAsync(ulong ino, uint version, long first, long last, int limit) =>
        Read(session => SqliteContents.ReadSpans(session, ino, version, first, last, limit));

    public ValueTask<IReadOnlyList<ClaimedInode>> ReadClaimedAsync(ulong afterIno, int limit) => ConfirmedRead<IReadOnlyList<ClaimedInode>>(session =>
    [
        .. session.All(
            "SELECT ino, generation, beat FROM inodes INDEXED BY tended WHERE beat > 0 AND ino > ?1 ORDER BY ino LIMIT ?2",
            SqlStore.ToClaimed, (long)afterIno, limit),
    ]);

    public ValueTask<Space> ReadSpaceAsync() => Read(_reserve.Read);

    public async ValueTask<int> CollectGarbageAsync(int limit) =>
        await Read(session => session.Number("SELECT 1 FROM garbage")) is null ? 0
        : await _writer.Write(session => SqliteContents.CollectGarbage(session, limit));

    public bool TryImport(IStoreSnapshot source) =>
        _writer.Write(session => SqliteNamespace.TryImport(session, source)).AsTask().GetAwaiter().GetResult();

    public ValueTask<bool> PinAsync(PinRow pin) => _writer.Write(session => SqliteNamespace.Pin(session, pin));

    public ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence) =>
        ConfirmedRead(session => SqliteNamespace.ReadReceipt(session, client, sequence));

    public Task WaitUntilFreeAsync() => _writer.WaitUntilFreeAsync();

    public async ValueTask<CommitResult> CommitAsync(WriteBatch batch)
    {
        try
        {
            // A caller with a synchronization context resumes there, so completing its task inline cannot hold up the writer's thread.
            bool resumesInline = SynchronizationContext.Current is not null;
            return await _writer.Write(session => SqliteNamespace.Commit(session, batch, _reserve), resumesInline: resumesInline)
                .ConfigureAwait(false);
        }
        catch (StoreException error) when (error.IsFull)
        {
            return CommitResult.Full;
        }
    }

    public ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment) =>
        _writer.Write(session => SqliteNamespace.ReserveKeys(session, count, reuse, alignment));

    public ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit) =>
        _writer.Write(session => SqliteNamespace.ForgetClients(session, silentFor, limit));

    public IStoreSnapshot OpenSnapshot() => Translate(() => new SqliteSnapshot(NewReader()));

    public ValueTask<Roster> ReadRosterAsync() => ConfirmedRead(session =>
        SqlStore.Join([.. session.All(SqlStore.SelectRoster, SqlStore.ToRosterPart)], [.. session.All(SqlStore.SelectPins, SqlStore.ToPin)]));

    public ValueTask<uint> JoinAsync(string address, TimeSpan lease) => _writer.Write(
        session =>
        {
            long incarnation = session.Number("UPDATE cluster SET last_incarnation = last_incarnation + 1 RETURNING last_incarnation")!.Value;
            session.Execute("INSERT INTO members VALUES (?1, ?2, ?3, 0, 0, 0)", incarnation, address, SqlStore.Milliseconds(lease));
            return (uint)incarnation;
        },
        urgent: true);

    public ValueTask<bool> RenewAsync(uint incarnation) =>
        UpdateMembership("UPDATE members SET beat = beat + 1 WHERE incarnation = ?1 AND NOT fenced", incarnation);

    public ValueTask<bool> LeaveAsync(uint incarnation) => UpdateMembership("DELETE FROM members WHERE incarnation = ?1", incarnation);

    public ValueTask<bool> FenceAsync(uint term, uint incarnation) =>
        UpdateMembership("UPDATE members SET fenced = 1 WHERE incarnation = ?2 AND (SELECT term FROM cluster) = ?1", term, incarnation);

    public ValueTask<bool> ExpelAsync(uint term, uint incarnation, long renewalCount) =>
        UpdateMembership(
            "DELETE FROM members WHERE incarnation = ?2 AND beat = ?3 AND (SELECT term FROM cluster) = ?1", term, incarnation, renewalCount);

    public ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease) => UpdateMembership(
        "UPDATE cluster SET term = term + 1, address = ?3, lease_ms = ?4, beat = 0 WHERE term = ?1 AND beat = ?2",
        previous.Term, previous.RenewalCount, address, SqlStore.Milliseconds(lease));

    public ValueTask<bool> RenewTermAsync(uint term) => UpdateMembership("UPDATE cluster SET beat = beat + 1 WHERE term = ?1", term);

    public ValueTask<bool> ResignAsync(uint term) => UpdateMembership("UPDATE cluster SET address = '' WHERE term = ?1", term);

    public void Dispose()
    {
        _disposed = true;
        CloseReaders();
        _writer.Dispose();
    }

    public static T Translate<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (SqliteException error)
        {
            throw new StoreException(error.Message, error);
        }
    }

    private ValueTask<bool> UpdateMembership(string sql, params SqliteArgument[] arguments) =>
        _writer.Write(session => session.Execute(sql, arguments) > 0, urgent: true);

    private SqliteSession NewReader() => _disposed ? throw new StoreException("the store is closed") : _file.OpenSession();

    private ValueTask<T> ConfirmedRead<T>(Func<SqliteSession, T> query) => Read(session =>
    {
        var result = query(session);
        _file.RequireInPlace();
        return result;
    });

    private ValueTask<T> Read<T>(Func<SqliteSession, T> query) => new(Translate(() =>
    {
        var session = _idleReaders.TryPop(out var idle) ? idle : NewReader();
        try
        {
            return query(session);
        }
        finally
        {
            _idleReaders.Push(session);
            if (_disposed)
            {
                CloseReaders();
            }
        }
    }));

    private void CloseReaders()
    {
        while (_idleReaders.TryPop(out var session))
        {
            session.Dispose();
        }
    }
}
