namespace Bwmms.Protocol;

/// <summary>An edge's state in SWIM. Within one incarnation, a higher state overrides a lower one.</summary>
internal enum PeerState : byte
{
    Alive = 0,
    Suspect = 1,
    Dead = 2,
}

/// <summary>What the sender of a <see cref="Gossip"/> believes about one edge.</summary>
/// <param name="Address">The edge's address, which also identifies it in the site.</param>
/// <param name="Incarnation">Only the edge itself raises this, to refute a rumour that it is suspect or dead.</param>
/// <param name="State">The edge's state, as far as the sender knows.</param>
/// <param name="CapacityBytes">The size of the edge's disk tier, which is its weight on the ring.</param>
/// <param name="Heartbeat">Grows with each of the edge's rounds, and so tells newer figures from older ones.</param>
/// <param name="UsedBytes">The bytes in the edge's disk tier.</param>
/// <param name="Load">The edge's requests a second, over its last round.</param>
internal readonly record struct Rumour(
    string Address, ulong Incarnation, PeerState State, long CapacityBytes, long Heartbeat, long UsedBytes, long Load)
    : IWireValue<Rumour>
{
    /// <summary>The edge's <see cref="EdgeIdentity.Id"/>. <see cref="Gossip"/> carries it last, where 0.1.0 passes over it.</summary>
    public ulong Id { get; init; }

    public static Rumour Read(ref WireReader reader) => new(
        reader.Text(), reader.Number(), (PeerState)reader.Number((ulong)PeerState.Dead), reader.Signed(), reader.Signed(), reader.Signed(),
        reader.Signed());

    public void Write(WireWriter writer) =>
        writer.Text(Address).Number(Incarnation).Number((ulong)State).Signed(CapacityBytes).Signed(Heartbeat).Signed(UsedBytes).Signed(Load);
}

/// <summary>A ping between edges, and its answer. With <paramref name="For"/> it asks the receiver to ping that edge instead.</summary>
internal sealed record Gossip(IReadOnlyList<Rumour> Rumours, string For = "") : Message(MessageType.Gossip)
{
    public static Gossip Read(ref WireReader reader)
    {
        var (rumours, target) = (reader.List<Rumour>(), reader.Text());
        for (int i = 0; i < rumours.Length && !reader.IsAtEnd; i++)
        {
            rumours[i] = rumours[i] with { Id = reader.Number() };
        }

        return new(rumours, target);
    }

    public override void Write(WireWriter writer)
    {
        writer.List(Rumours).Text(For);
        foreach (var rumour in Rumours.Any(rumour => rumour.Id != 0) ? Rumours : [])
        {
            writer.Number(rumour.Id);
        }
    }
}

internal enum CacheAction : byte
{
    Query = 0,
    Add = 1,
    Sync = 2,
    Delete = 3,

    /// <summary>
    /// Between close-to-open edges: a change to the inode is passing through the sender, so the receiver must write back and drop what it
    /// caches of that inode.
    /// </summary>
    Invalidate = 4,
}

/// <summary>An operator's command, passed from the edge that received it to the edge that owns the file on the ring.</summary>
internal sealed record CacheOrder(CacheAction Action, InodeKey Key, uint TtlMs = 0) : Message(MessageType.CacheOrder)
{
    /// <summary>
    /// With <see cref="CacheAction.Invalidate"/>: the sender is not about to change the file's contents. An edge of 0.1.0 never sets this.
    /// </summary>
    public bool LeavesContents { get; init; }

    public static CacheOrder Read(ref WireReader reader) =>
        new((CacheAction)reader.Number((ulong)CacheAction.Invalidate), reader.Key(), reader.UInt32())
        {
            LeavesContents = !reader.IsAtEnd && reader.Flag(),
        };

    public override void Write(WireWriter writer) => writer.Number((ulong)Action).Key(Key).Number(TtlMs).Flag(LeavesContents);
}

/// <summary>The reply to a <see cref="CacheOrder"/>: what the edge now caches of that file.</summary>
internal sealed record CacheEntry(Errno Errno) : Message(MessageType.CacheEntry)
{
    public long Size { get; init; }

    public bool InMemory { get; init; }

    public long DiskBytes { get; init; }

    public long DirtyBytes { get; init; }

    public long Frequency { get; init; }

    public uint TtlMs { get; init; }

    /// <summary>The id of the file's blob, or 0 if the disk tier has none.</summary>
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

/// <summary>
/// Sent by an edge that is stopping: every write-back that it acknowledged with this write verifier is durable. A client's later sync
/// therefore succeeds without reaching the edge.
/// </summary>
internal sealed record DurableAck(ulong WriteVerifier) : Message(MessageType.DurableAck)
{
    public override void Write(WireWriter writer) => writer.Number(WriteVerifier);
}
