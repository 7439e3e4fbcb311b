namespace Bwmms.Protocol;

/// <summary>The fields of an <see cref="FsReply"/> that only a few results use. Most have <see cref="None"/>, which takes one byte.</summary>
internal sealed record FileResults : IWireValue<FileResults>
{
    public static FileResults None { get; } = new();

    public IReadOnlyList<Touched> Touched { get; init; } = [];

    public IReadOnlyList<ExtendedAttribute> ExtendedAttributes { get; init; } = [];

    public IReadOnlyList<FrozenVersion> Versions { get; init; } = [];

    public IReadOnlyList<AdvisoryLock> Conflicts { get; init; } = [];

    public long UsedBytes { get; init; }

    public long FreeBytes { get; init; }

    public ulong WriteVerifier { get; init; }

    public long BeforeNs { get; init; }

    public static FileResults Read(ref WireReader reader) => !reader.Flag() ? None : new()
    {
        Touched = reader.List<Touched>(),
        ExtendedAttributes = reader.List<ExtendedAttribute>(),
        Versions = reader.List<FrozenVersion>(),
        Conflicts = reader.List<AdvisoryLock>(),
        UsedBytes = reader.Signed(),
        FreeBytes = reader.Signed(),
        WriteVerifier = reader.Number(),
        BeforeNs = reader.Signed(),
    };

    public void Write(WireWriter writer)
    {
        writer.Flag(!ReferenceEquals(this, None));
        if (!ReferenceEquals(this, None))
        {
            writer.List(Touched).List(ExtendedAttributes).List(Versions).List(Conflicts).Signed(UsedBytes).Signed(FreeBytes)
                .Number(WriteVerifier).Signed(BeforeNs);
        }
    }
}

/// <summary>An inode's attributes after a change, and those of its names that changed. A name that was removed has no key.</summary>
internal readonly record struct Touched(InodeAttributes Attributes, IReadOnlyList<ListedName> Names) : IWireValue<Touched>
{
    public static Touched Read(ref WireReader reader) => new(AttributeCodec.ReadAttributes(ref reader), reader.List<ListedName>());

    public void Write(WireWriter writer) => writer.Attributes(Attributes).List(Names);
}

internal readonly record struct ExtendedAttribute(ReadOnlyMemory<byte> Name, ReadOnlyMemory<byte> Value) : IWireValue<ExtendedAttribute>
{
    public static ExtendedAttribute Read(ref WireReader reader) => new(reader.Bytes(), reader.Bytes());

    public void Write(WireWriter writer) => writer.Bytes(Name.Span).Bytes(Value.Span);
}

internal static class ExtendedAttributes
{
    /// <summary>The value of the attribute with that name, or null.</summary>
    public static ReadOnlyMemory<byte>? Find(this IReadOnlyList<ExtendedAttribute> all, ReadOnlySpan<byte> name)
    {
        foreach (var attribute in all)
        {
            if (attribute.Name.Span.SequenceEqual(name))
            {
                return attribute.Value;
            }
        }

        return null;
    }
}

internal readonly record struct FrozenVersion(uint Number, long Size, long ModifyTimeNs, long FrozenAtNs) : IWireValue<FrozenVersion>
{
    public static FrozenVersion Read(ref WireReader reader) => new(reader.UInt32(), reader.Signed(), reader.Signed(), reader.Signed());

    public void Write(WireWriter writer) => writer.Number(Number).Signed(Size).Signed(ModifyTimeNs).Signed(FrozenAtNs);
}
