using System.Buffers.Binary;
using System.Collections.Immutable;
using System.Security.Cryptography;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>A file's bytes, as the writes that made them, oldest first. Bytes that no write covers are zeros.</summary>
internal sealed record ReferenceContents(long Size, ImmutableList<Extent> Writes)
{
    public static ReferenceContents Empty { get; } = new(0, []);

    public ReferenceContents Write(long offset, ReadOnlyMemory<byte> bytes) =>
        bytes.IsEmpty ? this : new(Math.Max(Size, offset + bytes.Length), Writes.Add(new Extent(offset, bytes)));

    public ReferenceContents Resize(long size) => new(size,
    [
        .. Writes.Where(write => write.Offset < size)
            .Select(write => write with { Bytes = write.Bytes[..(int)(Math.Min(write.End, size) - write.Offset)] }),
    ]);

    public byte[] Read(long offset, long length)
    {
        byte[] bytes = new byte[Math.Max(0, Math.Min(length, Size - offset))];
        foreach (var write in Writes)
        {
            var (first, end) = (Math.Max(write.Offset, offset), Math.Min(write.End, offset + bytes.Length));
            if (first < end)
            {
                write.Bytes.Span[(int)(first - write.Offset)..(int)(end - write.Offset)].CopyTo(bytes.AsSpan((int)(first - offset)));
            }
        }

        return bytes;
    }

    /// <summary>What the store must have: each chunk without the zeros at its end, and none that is only zeros.</summary>
    public IEnumerable<(long Index, byte[] Bytes)> Chunks() =>
        from index in Writes.SelectMany(IndexesOf).Distinct().Order()
        let end = Writes.Where(write => IndexesOf(write).Contains(index)).Max(write => write.End)
        let bytes = Read(index * Limits.ChunkBytes, Math.Min(Limits.ChunkBytes, end - (index * Limits.ChunkBytes)))
            .AsSpan().TrimEnd((byte)0).ToArray()
        where bytes.Length > 0
        select (index, bytes);

    /// <summary>The numbers of the blocks that are not holes: in each chunk, those up to its last byte that is not zero.</summary>
    public IEnumerable<long> Blocks() =>
        from chunk in Chunks()
        from block in Enumerable.Range(0, ((chunk.Bytes.Length - 1) / Limits.BlockBytes) + 1)
        select (chunk.Index * (Limits.ChunkBytes / Limits.BlockBytes)) + block;

    /// <summary>The SHA-256 of the size, and of each stored chunk's index and SHA-256.</summary>
    public byte[] Fingerprint() =>
        SHA256.HashData([.. BytesOf(Size), .. Chunks().SelectMany(chunk => BytesOf(chunk.Index).Concat(SHA256.HashData(chunk.Bytes)))]);

    private static IEnumerable<long> IndexesOf(Extent write)
    {
        for (long index = write.Offset / Limits.ChunkBytes; index * Limits.ChunkBytes < write.End; index++)
        {
            yield return index;
        }
    }

    private static byte[] BytesOf(long number)
    {
        byte[] bytes = new byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, number);
        return bytes;
    }
}
