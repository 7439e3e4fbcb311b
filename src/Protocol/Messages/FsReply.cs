namespace Bwmms.Protocol;

/// <summary>
/// The answer to an <see cref="Operation"/>: its errno, its result, and hints for routing. All operations share the fields for the result, and
/// only the operations' own types read and fill them.
/// </summary>
internal sealed record FsReply(Errno Errno) : Message(MessageType.FsReply)
{
    /// <summary>The attributes of the inode that was read, changed, made or linked.</summary>
    public InodeAttributes? Attributes { get; init; }

    internal ReadOnlyMemory<byte> Data { get; init; }

    internal IReadOnlyList<ListedName> Entries { get; init; } = [];

    internal bool HasMore { get; init; }

    /// <summary>With <see cref="Errno.ESTALE"/>, the key that is gone.</summary>
    public InodeKey StaleKey { get; init; }

    /// <summary>The incarnation that ran the last step.</summary>
    public uint FinishedBy { get; init; }

    /// <summary>Whether any step, on any server, waited for the balancer.</summary>
    public bool Waited { get; init; }

    /// <summary>The size of the range whose grant covered the last step's key, or 0 if that key has a grant of its own.</summary>
    public uint RangeSize { get; init; }

    internal FileResults File { get; init; } = FileResults.None;

    /// <summary>What a change did to the inodes that are among its <see cref="Operation.OwnLocks"/>.</summary>
    public IReadOnlyList<Touched> Touched => File.Touched;

    /// <summary>For routing: the number of the inode that the last step ran on. 0 from a server that gives no hints.</summary>
    public ulong FinishedAt { get; init; }

    /// <summary>For routing: the number of the directory in which the walk last looked a name up, or 0.</summary>
    public ulong LookedUpIn { get; init; }

    /// <summary>Returns the answer as a reply. A <see cref="Failure"/> becomes a reply with the failure's errno.</summary>
    public static FsReply From(Message answer) => answer as FsReply ?? new((answer as Failure)?.Errno ?? Errno.EIO);

    public FsReply WithTouched(IReadOnlyList<Touched> touched) => this with { File = File with { Touched = touched } };

    public static FsReply Read(ref WireReader reader)
    {
        var reply = ReadCommonFields(ref reader);
        if (reader.IsAtEnd)
        {
            return reply;
        }

        var (attributes, touched) = (AttributeCodec.ReadSparseBytes(ref reader, reply.Attributes), reply.Touched.ToArray());
        foreach (ref var one in touched.AsSpan())
        {
            one = one with { Attributes = AttributeCodec.ReadSparseBytes(ref reader, one.Attributes)! };
        }

        return (touched is [] ? reply : reply.WithTouched(touched)) with { Attributes = attributes };
    }

    public override void Write(WireWriter writer)
    {
        writer.Number((ulong)Errno).OptionalAttributes(Attributes).Bytes(Data.Span).List(Entries).Flag(HasMore).Key(StaleKey).Number(FinishedBy)
            .Flag(Waited).Number(RangeSize).Value(File).Number(FinishedAt).Number(LookedUpIn);
        if (Attributes?.SparseBytes is not null || (Touched.Count > 0 && Touched.Any(one => one.Attributes.SparseBytes is not null)))
        {
            writer.SparseBytes(Attributes);
            foreach (var one in Touched)
            {
                writer.SparseBytes(one.Attributes);
            }
        }
    }

    private static FsReply ReadCommonFields(ref WireReader reader) => new((Errno)reader.Number(int.MaxValue))
    {
        Attributes = reader.Flag() ? AttributeCodec.ReadAttributes(ref reader) : null,
        Data = reader.Bytes(),
        Entries = reader.List<ListedName>(),
        HasMore = reader.Flag(),
        StaleKey = reader.Key(),
        FinishedBy = reader.UInt32(),
        Waited = reader.Flag(),
        RangeSize = reader.UInt32(),
        File = FileResults.Read(ref reader),
        FinishedAt = reader.IsAtEnd ? 0 : reader.Number(),
        LookedUpIn = reader.IsAtEnd ? 0 : reader.Number(),
    };
}

internal readonly record struct ListedName(ReadOnlyMemory<byte> Name, InodeKey Key, InodeKind Kind) : IWireValue<ListedName>
{
    public static ListedName Read(ref WireReader reader) => new(reader.Bytes(), reader.Key(), (InodeKind)reader.Number(byte.MaxValue));

    public void Write(WireWriter writer) => writer.Bytes(Name.Span).Key(Key).Number((ulong)Kind);
}
