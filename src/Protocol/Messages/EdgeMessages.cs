namespace Bwmms.Protocol;

/// <summary>For one incarnation, each state overrides the ones before it.</summary>
internal enum PeerState : byte
{
    Alive = 0,
    Suspect = 1,
    Dead = 2,
}

/// <summary>What is said of one edge.</summary>
/// <param name="Address">Its name in the cluster.</param>
/// <param name="Incarnation">Only the edge itself raises it, to refute what is said of it.</param>
/// <param name="State">As far as the speaker knows.</param>
/// <param name="CapacityBytes">Its weight on the ring.</param>
/// <param name="Heartbeat">Tells newer figures from older ones.</param>
/// <param name="UsedBytes">In its disk tier.</param>
/// <param name="Load">Requests in its last second.</param>
internal readonly record struct Rumour(string Address, ulong Incarnation, PeerState State, long CapacityBytes, long Heartbeat, long UsedBytes, long Load)
    : IWireValue<Rumour>
{
    public static Rumour Read(ref WireReader reader) => new(
        reader.Text(), reader.Number(), (PeerState)reader.Number((ulong)PeerState.Dead), reader.Signed(), reader.Signed(), reader.Signed(),
        reader.Signed());

    public void Write(WireWriter writer) =>
        writer.Text(Address).Number(Incarnation).Number((ulong)State).Signed(CapacityBytes).Signed(Heartbeat).Signed(UsedBytes).Signed(Load);
}

/// <summary>A ping between edges, and its answer. With <paramref name="For"/> it asks the receiver to ping that edge instead.</summary>
internal sealed record Gossip(IReadOnlyList<Rumour> Rumours, string For = "") : Message(MessageType.Gossip)
{
    public static Gossip Read(ref WireReader reader) => new(reader.List<Rumour>(), reader.Text());

    public override void Write(WireWriter writer) => writer.List(Rumours).Text(For);
}

internal enum CacheAction : byte
{
    Query = 0,
    Add = 1,
    Sync = 2,
    Delete = 3,

    /// <summary>Between close-to-open edges: a change to the inode is passing through the sender.</summary>
    Doubt = 4,
}

/// <summary>An operator's order, from the edge that took it to the one that the ring gives the file to.</summary>
internal sealed record CacheOrder(CacheAction Action, InodeKey Key, uint TtlMs = 0) : Message(MessageType.CacheOrder)
{
    /// <summary>With <see cref="CacheAction.Doubt"/>: the sender is not about to change the contents. An edge of 0.1.0 never says so.</summary>
    public bool LeavesContents { get; init; }

    public static CacheOrder Read(ref WireReader reader) => new((CacheAction)reader.Number((ulong)CacheAction.Doubt), reader.Key(), reader.UInt32())
    {
        LeavesContents = !reader.IsAtEnd && reader.Flag(),
    };

    public override void Write(WireWriter writer) => writer.Number((ulong)Action).Key(Key).Number(TtlMs).Flag(LeavesContents);
}

/// <summary>What an edge has of one file, after a <see cref="CacheOrder"/>.</summary>
internal sealed record CacheEntry(Errno Errno) : Message(MessageType.CacheEntry)
{
    public long Size { get; init; }

    public bool InMemory { get; init; }

    public long DiskBytes { get; init; }

    public long DirtyBytes { get; init; }

    public long Frequency { get; init; }

    public uint TtlMs { get; init; }

    /// <summary>0 if the disk tier has none.</summary>
    public long Blob { get; init; }

    public ReadOnlyMemory<byte> Fingerprint { get; init; }

    public static CacheEntry Read(ref WireReader reader) => new((Errno)reader.Number(int.MaxValue))
    {
        Size = reader.Signed(),
        InMemory = reader.Flag(),
        DiskBytes = reader.Signed(),
        DirtyBytes = reader.Signed(),
        Frequency = reader.Signed(),
        TtlMs = reader.UInt32(),
        Blob = reader.Signed(),
        Fingerprint = reader.Bytes(),
    };

    public override void Write(WireWriter writer) => writer
        .Number((ulong)Errno).Signed(Size).Flag(InMemory).Signed(DiskBytes).Signed(DirtyBytes).Signed(Frequency).Number(TtlMs).Signed(Blob)
        .Bytes(Fingerprint.Span);
}

/// <summary>The last word of an edge that stops: every write-back that it gave this verifier is durable, so no sync need ask.</summary>
internal sealed record DurableAck(ulong WriteVerifier) : Message(MessageType.DurableAck)
{
    public override void Write(WireWriter writer) => writer.Number(WriteVerifier);
}
