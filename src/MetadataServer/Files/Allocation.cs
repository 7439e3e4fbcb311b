using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The room that a sparse file takes, kept in its <see cref="Extras"/> so that a stat need not count its chunks.</summary>
/// <remarks>
/// 1. Most files have none. Every block up to their size counts as allocated, and their writes pay for no counting.
/// 2. A change that makes a hole starts the count from that assumption, so the count may be too high, and is never too low.
/// 3. Each later change subtracts the chunks that it replaces, and adds its own.
/// 4. Once the holes have been filled, the file has none again.
/// </remarks>
/// <param name="Bytes">The chunks' lengths, each rounded up to whole blocks.</param>
/// <param name="DataEnd">No chunk starts at or beyond this offset, so filling a file from its start reads nothing from the store.</param>
/// <param name="ModifyTimeNs">The file's. A server of release 0.1.0 writes without counting, and then this no longer matches.</param>
internal sealed record Allocation(long Bytes, long DataEnd, long ModifyTimeNs) : IWireValue<Allocation>
{
    public static Allocation Read(ref WireReader reader) => new(reader.Signed(), reader.Signed(), reader.Signed());

    /// <summary>Null unless the row is of a live file whose count is up to date.</summary>
    public static Allocation? Of(InodeRow row) =>
        row is { Extras.IsEmpty: false, Kind: InodeKind.File, Key.Version: 0 } && Extras.Of(row).Allocation is { } found
            && found.ModifyTimeNs == row.ModifyTimeNs ? found : null;

    /// <summary>Whether a file that ends at <paramref name="end"/> gets a hole by going on at <paramref name="next"/>.</summary>
    public static bool LeavesHole(long end, long next) => next > Limits.InWholeBlocks(end);

    /// <summary>The same, for writes to it.</summary>
    public static bool LeavesHole(long end, IEnumerable<Extent> extents)
    {
        foreach (var extent in extents.OrderBy(extent => extent.Offset))
        {
            if (LeavesHole(end, extent.Offset))
            {
                return true;
            }

            end = Math.Max(end, extent.End);
        }

        return false;
    }

    /// <summary>
    /// Returns <paramref name="after"/> with the count that it has after these writes, which put no chunk twice. Every change to a file's contents
    /// or to its modification time passes through here.
    /// </summary>
    public static async ValueTask<InodeRow> UpdateAsync(
        Transaction transaction, HeldInode inode, InodeRow after, IReadOnlyList<ContentWrite> writes, bool makesHole)
    {
        var (before, size) = (Of(inode.Row), inode.Row.Size);
        if ((before is null && !makesHole) || after.Size == 0)
        {
            return Remove(after);
        }

        var (bytes, dataEnd) = (before?.Bytes ?? Limits.InWholeBlocks(size), before?.DataEnd ?? size);
        foreach (var (first, last) in ReplacedRuns(writes, dataEnd))
        {
            bytes -= before is null
                ? Math.Min(Limits.InWholeBlocks(size), (last + 1) * Limits.ChunkBytes) - (first * Limits.ChunkBytes)
                : await CountAsync(transaction, inode, first, last);
        }

        foreach (var put in writes.OfType<PutChunk>())
        {
            (bytes, dataEnd) = (bytes + Limits.InWholeBlocks(put.Data.Length), Math.Max(dataEnd, (put.Index * Limits.ChunkBytes) + 1));
        }

        return bytes >= Limits.InWholeBlocks(after.Size)
            ? Remove(after)
            : (Extras.Of(after) with { Allocation = new(bytes, Math.Min(dataEnd, after.Size), after.ModifyTimeNs) }).Into(after);
    }

    public static InodeRow Remove(InodeRow row) =>
        !row.Extras.IsEmpty && Extras.Of(row) is { Allocation: not null } extras ? (extras with { Allocation = null }).Into(row) : row;

    public void Write(WireWriter writer) => writer.Signed(Bytes).Signed(DataEnd).Signed(ModifyTimeNs);

    /// <summary>The runs of chunks that the writes set or drop, as far as any may exist.</summary>
    private static List<(long First, long Last)> ReplacedRuns(IReadOnlyList<ContentWrite> writes, long dataEnd)
    {
        List<(long First, long Last)> runs = [];
        long chunks = (dataEnd + Limits.ChunkBytes - 1) / Limits.ChunkBytes;
        var ranges = writes.OfType<PutChunk>().Select(put => (First: put.Index, Last: put.Index))
            .Concat(writes.OfType<DropChunks>().Select(drop => (drop.First, Last: Math.Min(drop.Last, chunks - 1))));
        foreach (var range in ranges.Where(range => range.First < chunks).Order())
        {
            if (runs is [.., var previous] && previous.Last + 1 >= range.First)
            {
                runs[^1] = (previous.First, Math.Max(previous.Last, range.Last));
            }
            else
            {
                runs.Add(range);
            }
        }

        return runs;
    }

    private static async ValueTask<long> CountAsync(Transaction transaction, HeldInode inode, long first, long last)
    {
        long bytes = 0;
        await foreach (var (start, end) in Contents.DataAsync(transaction, inode, version: 0, first, last))
        {
            bytes += end - start;
        }

        return bytes;
    }
}
