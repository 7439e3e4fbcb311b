namespace Bwmms.Protocol;

/// <summary>The wire form of the public attribute types.</summary>
internal static class AttributeCodec
{
    private const int ChangeFields = 6;

    public static WireWriter Attributes(this WireWriter writer, InodeAttributes value) => writer
        .Key(value.Key).Number((ulong)value.Kind).Number(value.Mode).Number(value.Uid).Number(value.Gid).Number(value.LinkCount)
        .Signed(value.Size).Signed(value.AccessTimeNs).Signed(value.ModifyTimeNs).Signed(value.ChangeTimeNs)
        .Number(value.Device).Key(value.Parent).Flag(value.MayBeOpen).Flag(value.HasExtras);

    public static WireWriter OptionalAttributes(this WireWriter writer, InodeAttributes? value) =>
        value is null ? writer.Flag(false) : writer.Flag(true).Attributes(value);

    public static InodeAttributes ReadAttributes(ref WireReader reader) => new()
    {
        Key = reader.Key(),
        Kind = (InodeKind)reader.Number(byte.MaxValue),
        Mode = reader.UInt32(),
        Uid = reader.UInt32(),
        Gid = reader.UInt32(),
        LinkCount = reader.UInt32(),
        Size = reader.Signed(),
        AccessTimeNs = reader.Signed(),
        ModifyTimeNs = reader.Signed(),
        ChangeTimeNs = reader.Signed(),
        Device = reader.Number(),
        Parent = reader.Key(),
        MayBeOpen = reader.Flag(),
        HasExtras = reader.Flag(),
    };

    /// <summary>Attributes stand in the middle of messages, so a field that release 0.1.0 does not have follows at the message's end.</summary>
    public static WireWriter SparseBytes(this WireWriter writer, InodeAttributes? of) => writer.OptionalSigned(of?.SparseBytes);

    /// <inheritdoc cref="SparseBytes"/>
    public static InodeAttributes? ReadSparseBytes(ref WireReader reader, InodeAttributes? of) =>
        reader.OptionalSigned() is { } bytes && of is not null ? of with { SparseBytes = bytes } : of;

    /// <summary>A bit for each field that is set, then those fields.</summary>
    public static WireWriter Changes(this WireWriter writer, AttributeChanges value)
    {
        if (value == default)
        {
            return writer.Number(0);
        }

        ReadOnlySpan<long?> fields = [value.Mode, value.Uid, value.Gid, value.Size, value.AccessTimeNs, value.ModifyTimeNs];
        uint mask = 0;
        for (int i = 0; i < fields.Length; i++)
        {
            mask |= fields[i] is null ? 0 : 1u << i;
        }

        writer.Number(mask);
        foreach (long? field in fields)
        {
            if (field is { } set)
            {
                writer.Signed(set);
            }
        }

        return writer;
    }

    public static AttributeChanges ReadChanges(ref WireReader reader) =>
        reader.Number((1u << ChangeFields) - 1) is > 0 and var mask ? ReadChanges(ref reader, mask) : default;

    private static AttributeChanges ReadChanges(ref WireReader reader, ulong mask)
    {
        Span<long?> fields = stackalloc long?[ChangeFields];
        for (int i = 0; i < fields.Length; i++)
        {
            fields[i] = (mask & (1u << i)) == 0 ? null : reader.Signed();
        }

        return new AttributeChanges
        {
            Mode = (uint?)fields[0],
            Uid = (uint?)fields[1],
            Gid = (uint?)fields[2],
            Size = fields[3],
            AccessTimeNs = fields[4],
            ModifyTimeNs = fields[5],
        };
    }
}
