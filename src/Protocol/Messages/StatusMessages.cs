using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>Asks for the receiver's own status. A metadata server can also be asked for the whole cluster's.</summary>
internal sealed record StatusQuery(bool WholeCluster) : Message(MessageType.StatusQuery)
{
    public override void Write(WireWriter writer) => writer.Flag(WholeCluster);
}

/// <summary>Evicts every unused entry, and is answered once the balancer has the releases.</summary>
internal sealed record DropCaches(bool WholeCluster) : Message(MessageType.DropCaches)
{
    public override void Write(WireWriter writer) => writer.Flag(WholeCluster);
}

/// <summary>Changes the settings of a running server. A null field leaves that setting as it is.</summary>
internal sealed record Steer(uint Incarnation, bool? Drain = null, uint? Capacity = null) : Message(MessageType.Steer)
{
    public static Steer Read(ref WireReader reader) =>
        new(reader.UInt32(), reader.Flag() ? reader.Flag() : null, reader.Flag() ? reader.UInt32() : null);

    public override void Write(WireWriter writer)
    {
        writer.Number(Incarnation).Flag(Drain is not null);
        (Drain is { } drain ? writer.Flag(drain) : writer).Flag(Capacity is not null);
        _ = Capacity is { } capacity ? writer.Number(capacity) : writer;
    }
}

/// <summary>Pins an inode, and everything below it, to the server at an address. An empty address removes the pin.</summary>
internal sealed record Pin(InodeKey Key, string Address, string Path) : Message(MessageType.Pin), IWireValue<Pin>
{
    public static Pin Read(ref WireReader reader) => new(reader.Key(), reader.Text(), reader.Text());

    public override void Write(WireWriter writer) => writer.Key(Key).Text(Address).Text(Path);
}

/// <summary>Asks for the <see cref="Members"/>. An edge lists its site's edges, unless <paramref name="ForServers"/> is set.</summary>
internal sealed record MembersQuery(bool ForServers = false) : Message(MessageType.MembersQuery)
{
    public override void Write(WireWriter writer) => writer.Flag(ForServers);
}

/// <summary>What a client is connected to.</summary>
internal enum EndpointKind : byte
{
    Servers = 0,
    Edge = 1,

    /// <summary>An edge that the client must tell of each open, and ask to sync at each close.</summary>
    CloseToOpenEdge = 2,
}

/// <summary>The servers or edges that a client may fail over to, and the lease, which sets how often the client renews its open files.</summary>
internal sealed record Members(IReadOnlyList<MemberAddress> Servers, uint LeaseMs) : Message(MessageType.Members)
{
    public EndpointKind EndpointKind { get; init; }

    /// <summary>The addresses that the edges themselves connect to. A client goes there when no edge answers.</summary>
    public IReadOnlyList<MemberAddress> Behind { get; init; } = [];

    /// <summary>The edge that answers cannot reach the servers.</summary>
    public bool IsCutOff { get; init; }

    public static Members Read(ref WireReader reader) => new(reader.List<MemberAddress>(), reader.UInt32())
    {
        EndpointKind = (EndpointKind)reader.Number(byte.MaxValue),
        Behind = reader.List<MemberAddress>(),
        IsCutOff = !reader.IsAtEnd && reader.Flag(),
    };

    public override void Write(WireWriter writer) => writer.List(Servers).Number(LeaseMs).Number((ulong)EndpointKind).List(Behind).Flag(IsCutOff);
}

internal readonly record struct MemberAddress(uint Incarnation, string Address) : IWireValue<MemberAddress>
{
    public static MemberAddress Read(ref WireReader reader) => new(reader.UInt32(), reader.Text());

    public void Write(WireWriter writer) => writer.Number(Incarnation).Text(Address);
}

/// <summary>The status of a whole cluster. A balancer or server that did not answer has a null status.</summary>
internal sealed record ClusterStatus(BalancerStatus? Balancer, IReadOnlyList<MemberStatus> Servers)
    : Message(MessageType.ClusterStatus)
{
    public IReadOnlyList<Pin> Pins { get; init; } = [];

    public static ClusterStatus Read(ref WireReader reader)
    {
        var balancer = reader.Nested();
        return new(balancer.IsAtEnd ? null : BalancerStatus.Read(ref balancer), reader.List<MemberStatus>()) { Pins = reader.List<Pin>() };
    }

    public override void Write(WireWriter writer) => writer.Nested(Balancer).List(Servers).List(Pins);
}

internal readonly record struct MemberStatus(MemberAddress Member, ServerStatus? Status) : IWireValue<MemberStatus>
{
    public static MemberStatus Read(ref WireReader reader)
    {
        var member = MemberAddress.Read(ref reader);
        var status = reader.Nested();
        return new(member, status.IsAtEnd ? null : ServerStatus.Read(ref status));
    }

    public void Write(WireWriter writer) => writer.Value(Member).Nested(Status);
}

/// <summary>Counters start at zero with each incarnation.</summary>
internal sealed record ServerStatus(
    uint Incarnation, bool HasLease, bool HasBalancer, int Capacity, TableStatistics Table, int CachedNames, long Finished, long Forwards)
    : Message(MessageType.ServerStatus)
{
    public bool IsDraining { get; init; }

    /// <summary>Inodes that clients hold cache locks on.</summary>
    public uint LockedInodes { get; init; }

    /// <summary>Cache lock messages, received and sent.</summary>
    public long LockMessages { get; init; }

    /// <summary>Client requests that the server has answered, including lock requests. Null from release 0.1.0, as are the next four.</summary>
    public long? Requests { get; init; }

    /// <summary>How many of <see cref="Requests"/> waited for the balancer, on any server, or failed.</summary>
    public long? Waited { get; init; }

    /// <summary>Everything that the server received: requests, forwards, replies to its own forwards, and lock messages.</summary>
    public long? Messages { get; init; }

    /// <summary>Reads of the store that requests caused.</summary>
    public long? StoreReads { get; init; }

    /// <summary>How many replicas the server holds of names in other servers' directories.</summary>
    public long? ReplicatedNames { get; init; }

    public static ServerStatus Read(ref WireReader reader) => new(
        reader.UInt32(),
        reader.Flag(),
        reader.Flag(),
        (int)reader.Signed(),
        new TableStatistics
        {
            Hits = reader.Signed(),
            Misses = reader.Signed(),
            Evictions = reader.Signed(),
            InUse = (int)reader.Signed(),
            UnusedHosted = (int)reader.Signed(),
            UnusedUnhosted = (int)reader.Signed(),
        },
        (int)reader.Signed(),
        reader.Signed(),
        reader.Signed())
    {
        IsDraining = reader.Flag(),
        LockedInodes = reader.UInt32(),
        LockMessages = reader.Signed(),
        Requests = reader.OptionalSigned(),
        Waited = reader.OptionalSigned(),
        Messages = reader.OptionalSigned(),
        StoreReads = reader.OptionalSigned(),
        ReplicatedNames = reader.OptionalSigned(),
    };

    public override void Write(WireWriter writer) => writer
        .Number(Incarnation).Flag(HasLease).Flag(HasBalancer).Signed(Capacity)
        .Signed(Table.Hits).Signed(Table.Misses).Signed(Table.Evictions)
        .Signed(Table.InUse).Signed(Table.UnusedHosted).Signed(Table.UnusedUnhosted)
        .Signed(CachedNames).Signed(Finished).Signed(Forwards).Flag(IsDraining).Number(LockedInodes).Signed(LockMessages)
        .OptionalSigned(Requests).OptionalSigned(Waited).OptionalSigned(Messages).OptionalSigned(StoreReads).OptionalSigned(ReplicatedNames);
}

/// <summary>Counters start at zero with each term.</summary>
internal sealed record BalancerStatus(
    string Address, uint Term, string Placement, uint GrantSize, bool IsRecovering, long ActiveKeys, long Messages, long Keys, long Migrations)
    : Message(MessageType.BalancerStatus)
{
    /// <summary>
    /// The balancer runs with <c>--grant-size auto</c>. <see cref="GrantSize"/> is then the size that a new range would get now.
    /// </summary>
    public bool IsAuto { get; init; }

    /// <summary>How many servers run release 0.1.0. While there are any, <c>auto</c> grants ranges of one size.</summary>
    public uint OldServers { get; init; }

    /// <summary>How many of the active keys are ranges. Null from release 0.1.0, as are the next two.</summary>
    public long? Ranges { get; init; }

    public long? Splits { get; init; }

    public long? Merges { get; init; }

    public static BalancerStatus Read(ref WireReader reader) => new(
        reader.Text(), reader.UInt32(), reader.Text(), reader.UInt32(), reader.Flag(),
        reader.Signed(), reader.Signed(), reader.Signed(), reader.Signed())
    {
        IsAuto = !reader.IsAtEnd && reader.Flag(),
        OldServers = reader.IsAtEnd ? 0 : reader.UInt32(),
        Ranges = reader.OptionalSigned(),
        Splits = reader.OptionalSigned(),
        Merges = reader.OptionalSigned(),
    };

    public override void Write(WireWriter writer) => writer
        .Text(Address).Number(Term).Text(Placement).Number(GrantSize).Flag(IsRecovering)
        .Signed(ActiveKeys).Signed(Messages).Signed(Keys).Signed(Migrations)
        .Flag(IsAuto).Number(OldServers).OptionalSigned(Ranges).OptionalSigned(Splits).OptionalSigned(Merges);
}
