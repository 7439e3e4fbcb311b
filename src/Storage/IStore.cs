namespace Bwmms.Storage;

/// <summary>
/// The store that all servers share. Each call is one linearizable transaction, and a write is durable when it
/// returns. Any call may throw <see cref="StoreException"/>; a write that throws may have happened, or may yet happen.
/// </summary>
/// <remarks>
/// A write that throws may even be visible and then be lost, as when a standby that never got it is promoted. So calls are of two kinds.
/// A <b>confirmed</b> call returns only when all that it could see is durable. These are every write, whatever its result, and the
/// reads of the roster, of receipts and of claimed inodes, by which a process learns of another's writes.
/// The other reads are <b>plain</b>. They are safe because only an inode's host makes them: it knows which of its own batches are in
/// doubt, and it became the host after the last one's batches were confirmed, or after a confirmed fence. A new inode is written
/// by its directory's host, which tells nobody its key until then. A rename reads ancestors that others host, but under the move
/// token, which is held until a move is confirmed. The space in use, and a parent that is read for placement, are only hints.
/// </remarks>
internal interface IStore : IMembershipStore
{
    ValueTask<InodeRow?> ReadInodeAsync(ulong ino);

    /// <summary>A directory's parent, for placement only, so a server may ask this of one that it does not host.</summary>
    async ValueTask<InodeKey?> ReadParentAsync(ulong ino) => (await ReadInodeAsync(ino))?.Parent;

    ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name);

    /// <summary>The names that follow <paramref name="after"/>, in byte order.</summary>
    ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit);

    /// <summary>The chunks that exist from <paramref name="first"/> to <paramref name="last"/>, in order.</summary>
    ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last);

    /// <summary>The hashes of the chunks from <paramref name="first"/> on, in order.</summary>
    ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit);

    /// <summary>In the order of their numbers.</summary>
    ValueTask<IReadOnlyList<ClaimedInode>> ReadClaimedAsync(ulong afterIno, int limit);

    ValueTask<Space> ReadSpaceAsync();

    /// <summary>Frees the data of up to <paramref name="limit"/> chunks that no version has any more, and returns how many.</summary>
    ValueTask<int> CollectGarbageAsync(int limit);

    /// <summary>The result of a change: null if it has none, and empty if its client has said that it is done with it.</summary>
    ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence);

    /// <summary>All of the batch or none. Sending a batch again is safe, and tells what became of it.</summary>
    ValueTask<CommitResult> CommitAsync(WriteBatch batch);

    /// <summary>
    /// Keys that no inode has ever had. First come freed numbers in the <paramref name="reuse"/> spans, with their next
    /// generation. If those are fewer than <paramref name="count"/>, new numbers follow, in whole runs of <paramref name="alignment"/>.
    /// </summary>
    ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment);

    /// <summary>Drops the receipts of up to <paramref name="limit"/> clients that have made no change for that long, by the store's clock.</summary>
    ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit);

    /// <summary>The whole namespace at one moment.</summary>
    IStoreSnapshot OpenSnapshot();
}

/// <summary>A store that a URL names.</summary>
internal interface IOpenStore : IStore, IDisposable
{
    /// <summary>Fills a store that has never been used with another's files, in one transaction. False if it has been used.</summary>
    bool TryImport(IStoreSnapshot source);
}

internal interface IStoreSnapshot : IDisposable
{
    /// <summary>The lowest number that has never been reserved.</summary>
    ulong NextIno { get; }

    IEnumerable<InodeRow> Inodes();

    IEnumerable<EntryRow> Entries();

    IEnumerable<InodeKey> FreeKeys();

    /// <summary>By inode and then index, so those that share a blob are close together.</summary>
    IEnumerable<ChunkRow> Chunks();

    IEnumerable<PinRow> Pins();

    /// <summary>Damage below the level of rows.</summary>
    IEnumerable<string> PhysicalProblems();
}

internal sealed class StoreException(string message, Exception? inner = null) : Exception(message, inner)
{
    /// <summary>There was no room, and the write did not happen.</summary>
    public bool IsFull { get; init; }
}
