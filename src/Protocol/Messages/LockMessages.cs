namespace Bwmms.Protocol;

/// <summary>The modes of a cache lock. Each mode allows everything that the lower modes do.</summary>
internal enum LockMode : byte
{
    None = 0,

    /// <summary>Shared: the holder may cache and read. Compatible with S and SX.</summary>
    S = 1,

    /// <summary>As S, but the holder intends to upgrade to X. Compatible with S only.</summary>
    SX = 2,

    /// <summary>Exclusive: the holder may also hold writes to the contents, and log changes. Compatible with no other lock.</summary>
    X = 3,
}

/// <summary>
/// Asks for a cache lock, and renews the sender's lease. With the default key it only renews. Each request is answered by one
/// <see cref="LockGrant"/>.
/// </summary>
/// <param name="Key">The inode.</param>
/// <param name="Mode">The mode that the sender wants.</param>
/// <param name="StampTicks">
/// The sender's clock when it sent this. The grantor adds the lease's length to get <see cref="LockGrant.UntilTicks"/>, and never
/// compares the stamp with its own clock.
/// </param>
/// <param name="Near">The directory that the key was found in.</param>
/// <param name="Hops">How many servers have redirected this request to another host.</param>
internal sealed record LockRequest(InodeKey Key, LockMode Mode, long StampTicks, InodeKey Near = default, uint Hops = 0)
    : Message(MessageType.LockRequest)
{
    /// <summary>The sender would rather have no lock than end the grant of a stranded writer. See <see cref="Sparing"/>.</summary>
    public bool SparesWriter { get; init; }

    /// <summary>
    /// The sender means to log changes under this X lock. The inode may be of any kind, and the receiver becomes its host, so that one server can
    /// apply the whole log. Send it only to a grantor that <see cref="LockGrant.TakesLog"/>.
    /// </summary>
    public bool IsForLog { get; init; }

    public static LockRequest Read(ref WireReader reader) => new(reader.Key(), reader.Mode(), reader.Signed(), reader.Key(), reader.UInt32())
    {
        SparesWriter = !reader.IsAtEnd && reader.Flag(),
        IsForLog = !reader.IsAtEnd && reader.Flag(),
    };

    public override void Write(WireWriter writer) =>
        writer.Key(Key).Number((ulong)Mode).Signed(StampTicks).Key(Near).Number(Hops).Flag(SparesWriter).Flag(IsForLog);
}

/// <summary>
/// Grants a lock, and brings the data that the holder would ask for next. With <see cref="LockMode.None"/> it is a refusal, or the answer
/// to a renewal.
/// </summary>
internal sealed record LockGrant(InodeKey Key, LockMode Mode, ulong Number) : Message(MessageType.LockGrant)
{
    public const int MaxEntries = 128;

    /// <summary>
    /// When the lease of all this connection's locks ends, on the holder's clock. It replaces the previous value, even if it is earlier.
    /// </summary>
    public long UntilTicks { get; init; }

    /// <summary>With a refusal, the server to ask instead, if there is one.</summary>
    public string Host { get; init; } = "";

    public InodeAttributes? Attributes { get; init; }

    public ReadOnlyMemory<byte> LinkText { get; init; }

    /// <summary>All the names of a small directory.</summary>
    public IReadOnlyList<ListedName> Entries { get; init; } = [];

    /// <summary>The grantor had to wait for the balancer before it could answer.</summary>
    public bool Waited { get; init; }

    /// <summary>For routing: the size of the range that covers the key at its host, 1 for a grant of its own, and 0 for no hint.</summary>
    public uint RangeSize { get; init; }

    /// <summary>It answers no request, but comes with a file that the holder has created. See <see cref="Features.NewFileLocks"/>.</summary>
    public bool IsOffer { get; init; }

    /// <summary>The grantor is a server that takes <see cref="ApplyLog"/> and <see cref="Protocol.Write.Then"/>. Each answer says so.</summary>
    public bool TakesLog { get; init; }

    /// <summary>The incarnation of the server that granted the lock, which is the high half of the grant number.</summary>
    public uint Grantor => (uint)(Number >> 32);

    /// <summary>No server's incarnation has the high bit set, and the grant numbers of every edge do.</summary>
    public static bool IsFromEdge(ulong number) => number >> 63 == 1;

    public static LockGrant Read(ref WireReader reader)
    {
        var (key, mode, number, untilTicks, host) = (reader.Key(), reader.Mode(), reader.Number(), reader.Signed(), reader.Text());
        var attributes = reader.Flag() ? AttributeCodec.ReadAttributes(ref reader) : null;
        return new(key, mode, number)
        {
            UntilTicks = untilTicks,
            Host = host,
            LinkText = reader.Bytes(),
            Entries = reader.List<ListedName>(),
            Waited = reader.Flag(),
            RangeSize = reader.IsAtEnd ? 0 : reader.UInt32(),
            Attributes = AttributeCodec.ReadSparseBytes(ref reader, attributes),
            IsOffer = !reader.IsAtEnd && reader.Flag(),
            TakesLog = !reader.IsAtEnd && reader.Flag(),
        };
    }

    public override void Write(WireWriter writer) =>
        writer.Key(Key).Number((ulong)Mode).Number(Number).Signed(UntilTicks).Text(Host).OptionalAttributes(Attributes)
            .Bytes(LinkText.Span).List(Entries).Flag(Waited).Number(RangeSize).SparseBytes(Attributes).Flag(IsOffer).Flag(TakesLog);
}

/// <summary>Asks the holder of a grant to downgrade it to <paramref name="Keep"/>.</summary>
internal sealed record LockRevoke(InodeKey Key, ulong Number, LockMode Keep) : Message(MessageType.LockRevoke)
{
    public static LockRevoke Read(ref WireReader reader) => new(reader.Key(), reader.Number(), reader.Mode());

    public override void Write(WireWriter writer) => writer.Key(Key).Number(Number).Number((ulong)Keep);
}

/// <summary>Says that the holder has written back its changes and downgraded to <paramref name="Keep"/>, after a revoke or unasked.</summary>
internal sealed record LockRelease(InodeKey Key, ulong Number, LockMode Keep) : Message(MessageType.LockRelease)
{
    /// <summary>From an edge: one of its clients may still hold writes under this X grant, so it counts as expired, and not as ended.</summary>
    public bool LeavesWriter { get; init; }

    public static LockRelease Read(ref WireReader reader) =>
        new(reader.Key(), reader.Number(), reader.Mode()) { LeavesWriter = !reader.IsAtEnd && reader.Flag() };

    public override void Write(WireWriter writer) => writer.Key(Key).Number(Number).Number((ulong)Keep).Flag(LeavesWriter);
}

/// <summary>Asks an edge whether it is still writing back under a grant. The answer is <see cref="Done"/> if so, and otherwise a failure.</summary>
internal sealed record WriterQuery(Holding Writer) : Message(MessageType.WriterQuery)
{
    public override void Write(WireWriter writer) => writer.Value(Writer);
}

internal static class LockModes
{
    public static bool GoesWith(this LockMode mode, LockMode other) => other <= mode.Leaves();

    /// <summary>The strongest mode that another holder may have at the same time as this mode.</summary>
    public static LockMode Leaves(this LockMode mode) => LockMode.X - (byte)mode;

    public static LockMode Mode(this ref WireReader reader) => (LockMode)reader.Number((ulong)LockMode.X);
}
