using System.Runtime.InteropServices;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Bytes that have been written over a file's stored contents. Each chunk has a sorted list of extents that do not overlap.</summary>
internal sealed class Overlay
{
    private const int BytesPerExtent = 64;

    // A write that continues an extent is merged with it, up to this size, so that tiny appends do not each cost an extent.
    private const int JoinUpToBytes = 4096;

    private readonly Dictionary<long, List<Extent>> _chunks = [];

    public long Bytes { get; private set; }

    public long End { get; private set; }

    /// <summary>The most that these writes can add to the room that the file takes. A chunk is stored from its start.</summary>
    public long AllocatedBytes { get; private set; }

    public IEnumerable<(long Index, List<Extent> Extents)> Chunks => _chunks.OrderBy(chunk => chunk.Key).Select(chunk => (chunk.Key, chunk.Value));

    public void Write(Extent written)
    {
        foreach (var (index, whole) in written.ByChunk())
        {
            var (extents, part) = (CollectionsMarshal.GetValueRefOrAddDefault(_chunks, index, out _) ??= [], whole);
            int first = extents.FindLastIndex(old => old.End <= part.Offset) + 1;
            var covered = extents.Skip(first).TakeWhile(old => old.Offset < part.End).ToList();
            if (covered is [] && first > 0 && extents[first - 1] is var before && before.End == part.Offset
                && part.End - before.Offset <= JoinUpToBytes)
            {
                (part, covered, first) = (new Extent(before.Offset, (byte[])[.. before.Bytes.Span, .. part.Bytes.Span]), [before], first - 1);
            }

            // The remains of an overwritten extent are copied, so that they do not keep its whole buffer in memory.
            Extent[] ends = covered is [] ? [default, default] : [covered[0].Within(0, part.Offset), covered[^1].Within(part.End, long.MaxValue)];
            var fresh = ((Extent[])[Copy(ends[0]), part, Copy(ends[1])]).Where(extent => !extent.Bytes.IsEmpty).ToList();
            AllocatedBytes -= Allocated(extents);
            extents.RemoveRange(first, covered.Count);
            extents.InsertRange(first, fresh);
            AllocatedBytes += Allocated(extents);
            (Bytes, End) = (Bytes + fresh.Sum(Weight) - covered.Sum(Weight), Math.Max(End, part.End));
        }

        static Extent Copy(Extent extent) => extent with { Bytes = extent.Bytes.ToArray() };
    }

    /// <summary>Splits the chunks, in order, into overlays of about that many bytes. It returns at least one, which may be empty.</summary>
    public List<Overlay> Slices(long bytes)
    {
        List<Overlay> slices = [new()];
        foreach (var (index, extents) in Chunks)
        {
            slices.AddRange(slices[^1].Bytes >= bytes ? [new Overlay()] : []);
            slices[^1]._chunks.Add(index, extents);
            (slices[^1].Bytes, slices[^1].End) = (slices[^1].Bytes + extents.Sum(Weight), extents[^1].End);
            slices[^1].AllocatedBytes += Allocated(extents);
        }

        return slices;
    }

    public void Remove(Overlay slice)
    {
        slice._chunks.Keys.ToList().ForEach(index => _chunks.Remove(index));
        (Bytes, AllocatedBytes) = (Bytes - slice.Bytes, AllocatedBytes - slice.AllocatedBytes);
    }

    /// <summary>Copies the written bytes over a buffer that holds the file from <paramref name="offset"/>.</summary>
    public void CopyTo(long offset, Span<byte> buffer)
    {
        for (long index = offset / Limits.ChunkBytes; !buffer.IsEmpty && index * Limits.ChunkBytes < offset + buffer.Length; index++)
        {
            foreach (var extent in CollectionsMarshal.AsSpan(_chunks.GetValueOrDefault(index)))
            {
                extent.CopyTo(offset, buffer);
            }
        }
    }

    /// <summary>Groups the extents so that each group fits in one write request. It returns at least one group, which may be empty.</summary>
    public List<List<Extent>> InRequests()
    {
        List<List<Extent>> requests = [[]];
        var (bytes, chunks) = (0, 0);
        foreach (var (_, extents) in Chunks)
        {
            int size = extents.Sum(extent => extent.Bytes.Length);
            foreach (var some in extents.Chunk(WireReader.MaxListItems))
            {
                if (bytes + size > Limits.MaxIoBytes || chunks == Limits.MaxChunksPerWrite
                    || requests[^1].Count + some.Length > WireReader.MaxListItems)
                {
                    requests.Add([]);
                    (bytes, chunks) = (0, 0);
                }

                requests[^1].AddRange(some);
                (bytes, chunks) = (bytes + size, chunks + 1);
            }
        }

        return requests;
    }

    private static int Weight(Extent extent) => BytesPerExtent + extent.Bytes.Length;

    private static long Allocated(List<Extent> chunk) =>
        chunk is [.., var last] ? Limits.InWholeBlocks((last.Offset % Limits.ChunkBytes) + last.Bytes.Length) : 0;
}

/// <summary>The writes to a file that its host has not acknowledged.</summary>
internal sealed class PendingWrites
{
    public Overlay Dirty { get; set; } = new();

    /// <summary>The writes whose write-back is in flight. They are older than those in <see cref="Dirty"/>.</summary>
    public Overlay? Sent { get; set; }

    /// <summary>The file's path when the first of these writes was held, if the cache keeps paths.</summary>
    public string? Path { get; init; }

    /// <summary>How many calls are waiting for these writes to be written back.</summary>
    public int Waiters { get; set; }

    /// <summary>A call that the servers have turned back because of these writes counts as waiting until then. It will try again sooner.</summary>
    public Deadline? InTheWayUntil { get; set; }

    public bool IsAwaited => Waiters > 0 || InTheWayUntil is { HasPassed: false };

    public long Bytes => Dirty.Bytes + (Sent?.Bytes ?? 0);

    public Signal Landed { get; } = new();

    public long ModifyTimeNs { get; set; }

    public long ChangeTimeNs { get; set; }

    /// <summary>The modification time that the latest write-back gives the file.</summary>
    public long SentModifyTimeNs { get; set; }

    public InodeAttributes ApplyTo(InodeAttributes stored)
    {
        long size = Math.Max(stored.Size, Math.Max(Dirty.End, Sent?.End ?? 0));
        long allocated = stored.AllocatedBytes + Dirty.AllocatedBytes + (Sent?.AllocatedBytes ?? 0);
        return stored with
        {
            Size = size,
            SparseBytes = allocated < Limits.InWholeBlocks(size) ? allocated : null,
            ModifyTimeNs = ModifyTimeNs,
            ChangeTimeNs = Math.Max(stored.ChangeTimeNs, ChangeTimeNs),
        };
    }

    public void CopyTo(long offset, Span<byte> buffer)
    {
        Sent?.CopyTo(offset, buffer);
        Dirty.CopyTo(offset, buffer);
    }
}
