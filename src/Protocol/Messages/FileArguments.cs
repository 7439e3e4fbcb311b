namespace Bwmms.Protocol;

/// <summary>The fields of an <see cref="FsRequest"/> that few operations use. <see cref="None"/> takes one byte.</summary>
internal sealed record FileArguments : IWireValue<FileArguments>
{
    public static FileArguments None { get; } = new();

    public long Offset { get; init; }

    public uint Length { get; init; }

    public uint Version { get; init; }

    public ulong Writer { get; init; }

    public IReadOnlyList<Extent> Extents { get; init; } = [];

    public ReadOnlyMemory<byte> Value { get; init; }

    public InodeKind Kind { get; init; }

    public ulong Device { get; init; }

    public AdvisoryLock Lock { get; init; }

    public long ClaimStamp { get; init; }

    public long ChangeTimeNs { get; init; }

    public ulong WriteVerifier { get; init; }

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
