namespace Bwmms.Storage;

/// <summary>
/// The store that all servers share. Each call is one linearizable transaction, and a write is durable when it returns. Any call may
/// throw <see cref="StoreException"/>; a write that throws may have happened, or may yet happen.
/// </summary>
/// <remarks>
/// A write that throws may even be visible and then be lost:
/// 1. The primary commits the write locally, and its wait for the standby is cut short. The caller gets an exception.
/// 2. Another process reads the write, and acts on it.
/// 3. The standby, which never got the write, is promoted.
///
/// So calls are of two kinds. A <b>confirmed</b> call returns only when everything that it could see is durable. Every write is
/// confirmed, whatever its result. So are the reads by which a process learns of other processes' writes: those of the roster, of
/// receipts and of claimed inodes.
///
/// The other reads are <b>plain</b>, and are safe for these reasons:
/// - Only an inode's host reads it. The host knows which of its own batches are in doubt, and it became the host only after the previous
///   host's batches were confirmed, or after a confirmed fence.
/// - A new inode is written by its directory's host, which reveals the key only once that write is confirmed.
/// - A rename reads ancestors that other servers host, but under the move token, which is held until a move is confirmed.
/// - The space in use, and a parent that is read for placement, are only hints.
/// </remarks>
internal interface IStore : IMembershipStore
{
    ValueTask<InodeRow?> ReadInodeAsync(ulong ino);

    /// <summary>
    /// A directory's parent. It is used only for placement, and to check that a number is unused, so any server may call this.
    /// </summary>
    async ValueTask<InodeKey?> ReadParentAsync(ulong ino) => (await ReadInodeAsync(ino))?.Parent;

    ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name);

    /// <summary>The names that follow <paramref name="after"/>, in byte order.</summary>
    ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit);

    /// <summary>The chunks that exist from <paramref name="first"/> to <paramref name="last"/>, in order.</summary>
    ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last);

    /// <summary>The hashes of the chunks from <paramref name="first"/> on, in order.</summary>
    ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit);

    /// <summary>Where the chunks from <paramref name="first"/> to <paramref name="last"/> lie in the file, in order. It reads no data.</summary>
    ValueTask<IReadOnlyList<ChunkSpan>> ReadSpansAsync(ulong ino, uint version, long first, long last, int limit);

    /// <summary>The inodes that have claims (see <see cref="InodeRow.ClaimStamp"/>), in the order of their numbers.</summary>
    ValueTask<IReadOnlyList<ClaimedInode>> ReadClaimedAsync(ulong afterIno, int limit);

    ValueTask<Space> ReadSpaceAsync();

    /// <summary>Frees the data of up to <paramref name="limit"/> chunks that no version has any more, and returns how many.</summary>
    ValueTask<int> CollectGarbageAsync(int limit);

    /// <summary>
    /// The stored result of a client's change. Null if there is no receipt, and empty if the receipt was trimmed because the client no
    /// longer needs it.
    /// </summary>
    ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence);

    /// <summary>
    /// Completes when a batch would not have to queue behind another server's. Until then the caller can go on adding to it. This is only a
    /// hint, and never fails. A store that commits batches side by side has no such queue.
    /// </summary>
    Task WaitUntilFreeAsync() => Task.CompletedTask;

    /// <summary>
    /// Commits a batch atomically. Sending the same batch again is safe, and returns the outcome of an earlier try that committed.
    /// </summary>
    ValueTask<CommitResult> CommitAsync(WriteBatch batch);

    /// <summary>
    /// Reserves keys that no inode has ever had. Freed numbers in the <paramref name="reuse"/> spans come first, each with its next
    /// generation. If there are fewer than <paramref name="count"/> of those, new numbers follow, in whole runs of
    /// <paramref name="alignment"/>.
    /// </summary>
    ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment);

    /// <summary>Drops the receipts of up to <paramref name="limit"/> clients that have made no change for that long, by the store's clock.</summary>
    ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit);

    /// <summary>The whole namespace at one moment.</summary>
    IStoreSnapshot OpenSnapshot();
}

/// <summary>A store that was opened from a URL, and that its opener must dispose of.</summary>
internal interface IOpenStore : IStore, IDisposable
{
    /// <summary>Fills an unused store with another store's files, in one transaction. Returns false if this store has ever been used.</summary>
    bool TryImport(IStoreSnapshot source);
}

internal interface IStoreSnapshot : IDisposable
{
    /// <summary>The lowest number that has never been reserved.</summary>
    ulong NextIno { get; }

    IEnumerable<InodeRow> Inodes();

    IEnumerable<EntryRow> Entries();

    IEnumerable<InodeKey> FreeKeys();

    /// <summary>Ordered by inode and then by index, so that the chunks that share a blob are adjacent.</summary>
    IEnumerable<ChunkRow> Chunks();

    IEnumerable<PinRow> Pins();

    /// <summary>Damage below the level of rows, such as the findings of SQLite's integrity check.</summary>
    IEnumerable<string> PhysicalProblems();
}

internal sealed class StoreException(string message, Exception? inner = null) : Exception(message, inner)
{
    /// <summary>There was no room, and the write did not happen.</summary>
    public bool IsFull { get; init; }
}
