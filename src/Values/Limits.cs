namespace Bwmms.Values;

/// <summary>The sizes that clients, servers and stores must agree on. Those of names and paths are Linux's.</summary>
internal static class Limits
{
    public const int MaxNameBytes = 255;
    public const int MaxPathBytes = 4095;
    public const int MaxLinksFollowed = 40;
    public const long MaxFileBytes = 1L << 50;

    /// <summary>The store keeps contents in pieces of this size, so aligned writes of it need no read. It is stored, and never changes.</summary>
    public const int ChunkBytes = 64 << 10;

    /// <summary>The most that one request reads or writes.</summary>
    public const int MaxIoBytes = 512 << 10;

    /// <summary>Bounds one write's transaction, since each chunk that it touches is written whole.</summary>
    public const int MaxChunksPerWrite = 32;

    /// <summary>The unit in which room is counted, and in which a file has holes.</summary>
    public const int BlockBytes = 4096;

    /// <summary>A client's receipts are kept for this long after its last change.</summary>
    public static readonly TimeSpan ReceiptLifetime = TimeSpan.FromDays(1);

    public static long InWholeBlocks(long bytes) => (bytes + BlockBytes - 1) / BlockBytes * BlockBytes;
}
