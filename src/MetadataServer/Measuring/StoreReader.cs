using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Counts the store reads that operations make. The count shows what too small a cache costs.</summary>
internal sealed class StoreReader(IStore store)
{
    public long Reads { get; private set; }

    public ValueTask<InodeRow?> ReadInodeAsync(ulong ino) => Counted().ReadInodeAsync(ino);

    public ValueTask<InodeKey?> ReadParentAsync(ulong ino) => Counted().ReadParentAsync(ino);

    public ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name) => Counted().ReadEntryAsync(directory, name);

    public ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit) =>
        Counted().ReadEntriesAsync(directory, after, limit);

    public ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last) =>
        Counted().ReadChunksAsync(ino, version, first, last);

    public ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit) =>
        Counted().ReadHashesAsync(ino, version, first, limit);

    public ValueTask<IReadOnlyList<ChunkSpan>> ReadSpansAsync(ulong ino, uint version, long first, long last, int limit) =>
        Counted().ReadSpansAsync(ino, version, first, last, limit);

    public ValueTask<Space> ReadSpaceAsync() => Counted().ReadSpaceAsync();

    public ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence) => Counted().ReadReceiptAsync(client, sequence);

    private IStore Counted()
    {
        Reads++;
        return store;
    }
}
