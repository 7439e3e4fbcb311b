namespace Bwmms.Protocol;

/// <summary>What only the operations on files need. Most requests have <see cref="None"/>, which takes one byte.</summary>
internal sealed record FileArguments : IWireValue<FileArguments>
{
    public static FileArguments None { get; } = new();

    public long Offset { get; init; }

    public uint Length { get; init; }

    /// <summary>A frozen version, or 0 for the live file.</summary>
    public uint Version { get; init; }

    /// <summary>Makes a write a write-back, which is refused unless this is still the number of the file's X grant.</summary>
    public ulong Writer { get; init; }

    /// <summary>Applied in order. For an append their offsets count from the end of the file.</summary>
    public IReadOnlyList<Extent> Extents { get; init; } = [];

    /// <summary>Of an extended attribute.</summary>
    public ReadOnlyMemory<byte> Value { get; init; }

    /// <summary>Of a special file that is being made.</summary>
    public InodeKind Kind { get; init; }

    public ulong Device { get; init; }

    /// <summary>For <see cref="OpCode.Tend"/>, only its client counts.</summary>
    public AdvisoryLock Lock { get; init; }

    /// <summary>For a sweep, what the inode's stamp has been for a whole grace period.</summary>
    public long ClaimStamp { get; init; }

    /// <summary>For a write-back, the change time that its writer has been showing. It never goes back from there.</summary>
    public long ChangeTimeNs { get; init; }

    /// <summary>For a sync, the <see cref="FileResults.WriteVerifier"/> of the oldest write that it is about.</summary>
    public ulong WriteVerifier { get; init; }

    /// <summary>For a write. It never goes back, and no writer can bring it near an overflow.</summary>
    public long NextChangeTimeNs(long previousNs, long nowNs) =>
        Math.Max(ChangeTimeNs > 0 ? Math.Min(ChangeTimeNs, long.MaxValue / 2) : nowNs, previousNs + 1);

    public static FileArguments Read(ref WireReader reader) => !reader.Flag() ? None : new()
    {
        Offset = reader.Signed(),
        Length = reader.UInt32(),
        Version = reader.UInt32(),
        Writer = reader.Number(),
        Extents = reader.List<Extent>(),
        Value = reader.Bytes(),
        Kind = (InodeKind)reader.Number(byte.MaxValue),
        Device = reader.Number(),
        Lock = AdvisoryLock.Read(ref reader),
        ClaimStamp = reader.Signed(),
        ChangeTimeNs = reader.Signed(),
        WriteVerifier = reader.Number(),
    };

    public void Write(WireWriter writer)
    {
        writer.Flag(!ReferenceEquals(this, None));
        if (!ReferenceEquals(this, None))
        {
            writer.Signed(Offset).Number(Length).Number(Version).Number(Writer).List(Extents).Bytes(Value.Span).Number((ulong)Kind)
                .Number(Device).Value(Lock).Signed(ClaimStamp).Signed(ChangeTimeNs).Number(WriteVerifier);
        }
    }
}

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

internal enum AdvisoryKind : byte
{
    Unlock = 0,
    Shared = 1,
    Exclusive = 2,
}

/// <summary>A lock of <c>fcntl</c>'s or <c>flock</c>'s. As on Linux, those two do not see each other.</summary>
/// <param name="Client">Its locks end when it stops renewing them.</param>
/// <param name="Owner">Within the client: a process, or an open file.</param>
/// <param name="IsFlock">Which of the two.</param>
/// <param name="Kind">What is held, or wanted.</param>
/// <param name="First">The first byte.</param>
/// <param name="Last">The last byte.</param>
/// <param name="Pid">Only for showing.</param>
internal readonly record struct AdvisoryLock(
    ulong Client, ulong Owner = 0, bool IsFlock = false, AdvisoryKind Kind = default, long First = 0, long Last = long.MaxValue, uint Pid = 0)
    : IWireValue<AdvisoryLock>
{
    public static AdvisoryLock Read(ref WireReader reader) => new(
        reader.Number(), reader.Number(), reader.Flag(), (AdvisoryKind)reader.Number((ulong)AdvisoryKind.Exclusive),
        reader.Signed(), reader.Signed(), reader.UInt32());

    public void Write(WireWriter writer) =>
        writer.Number(Client).Number(Owner).Flag(IsFlock).Number((ulong)Kind).Signed(First).Signed(Last).Number(Pid);
}
