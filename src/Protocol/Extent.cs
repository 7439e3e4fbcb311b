namespace Bwmms.Protocol;

/// <summary>Bytes at an offset of a file.</summary>
internal readonly record struct Extent(long Offset, ReadOnlyMemory<byte> Bytes) : IWireValue<Extent>
{
    public long End => Offset + Bytes.Length;

    public static Extent Read(ref WireReader reader) => new(reader.Signed(), reader.Bytes());

    public void Write(WireWriter writer) => writer.Signed(Offset).Bytes(Bytes.Span);

    /// <summary>The part from <paramref name="start"/> up to <paramref name="end"/>, which may be empty.</summary>
    public Extent Within(long start, long end)
    {
        start = Math.Clamp(start, Offset, End);
        return new(start, Bytes[(int)(start - Offset)..(int)(Math.Clamp(end, start, End) - Offset)]);
    }

    /// <summary>Copies what overlaps a buffer that stands at <paramref name="offset"/> of the file.</summary>
    public void CopyTo(long offset, Span<byte> buffer)
    {
        if (Within(offset, offset + buffer.Length) is { Bytes.IsEmpty: false } part)
        {
            part.Bytes.Span.CopyTo(buffer[(int)(part.Offset - offset)..]);
        }
    }

    public IEnumerable<(long Index, Extent Part)> ByChunk()
    {
        const int Size = Limits.ChunkBytes;
        for (long index = Offset / Size; !Bytes.IsEmpty && index * Size < End; index++)
        {
            yield return (index, Within(index * Size, (index + 1) * Size));
        }
    }
}
