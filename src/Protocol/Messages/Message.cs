namespace Bwmms.Protocol;

/// <summary>These numbers are on the wire: add to them, and never change or reuse one.</summary>
internal enum MessageType : uint
{
    Hello = 1,
    Welcome = 2,
    Failure = 3,
    Done = 4,
    Challenge = 5,
    Proof = 6,

    FsRequest = 16,
    FsReply = 17,
    Forward = 18,
    Redirect = 19,
    NameGrants = 20,
    BorrowKey = 21,
    LentKey = 22,

    Join = 32,
    Report = 33,
    Asks = 34,
    Orders = 35,
    Joined = 36,
    Load = 37,

    StatusQuery = 48,
    ClusterStatus = 49,
    ServerStatus = 50,
    BalancerStatus = 51,
    DropCaches = 52,
    MembersQuery = 53,
    Members = 54,
    Steer = 55,
    Pin = 56,

    LockRequest = 64,
    LockGrant = 65,
    LockRevoke = 66,
    LockRelease = 67,
    WriterQuery = 68,

    Gossip = 80,
    CacheOrder = 81,
    CacheEntry = 82,
    DurableAck = 83,
    WritesQuery = 84,
    WritesReport = 85,
    Farewell = 86,
    Nameless = 87,
}

/// <summary>What a client can send and have answered: an <see cref="Operation"/>, or a message that is sent as it is.</summary>
internal interface IRequest
{
    Message ToMessage();
}

internal abstract record Message(MessageType Type) : IRequest
{
    public static Message Read(MessageType type, ref WireReader reader) => type switch
    {
        MessageType.Hello => Hello.Read(ref reader),
        MessageType.Welcome => Welcome.Read(ref reader),
        MessageType.Failure => Failure.Read(ref reader),
        MessageType.Done => new Done(),
        MessageType.Challenge => new Challenge(reader.Bytes()),
        MessageType.Proof => new Proof(reader.Bytes()),
        MessageType.FsRequest => FsRequest.Read(ref reader),
        MessageType.FsReply => FsReply.Read(ref reader),
        MessageType.Forward => Forward.Read(ref reader),
        MessageType.Redirect => Redirect.Read(ref reader),
        MessageType.NameGrants => new NameGrants(reader.List<NameGrant>()),
        MessageType.BorrowKey => new BorrowKey(),
        MessageType.LentKey => new LentKey(reader.Key()),
        MessageType.Join => Join.Read(ref reader),
        MessageType.Report => Report.Read(ref reader),
        MessageType.Asks => Asks.Read(ref reader),
        MessageType.Orders => Orders.Read(ref reader),
        MessageType.Joined => Joined.Read(ref reader),
        MessageType.Load => Load.Read(ref reader),
        MessageType.StatusQuery => new StatusQuery(reader.Flag()),
        MessageType.ClusterStatus => ClusterStatus.Read(ref reader),
        MessageType.ServerStatus => ServerStatus.Read(ref reader),
        MessageType.BalancerStatus => BalancerStatus.Read(ref reader),
        MessageType.DropCaches => new DropCaches(reader.Flag()),
        MessageType.MembersQuery => new MembersQuery(reader.Flag()),
        MessageType.Members => Members.Read(ref reader),
        MessageType.Steer => Steer.Read(ref reader),
        MessageType.Pin => Pin.Read(ref reader),
        MessageType.LockRequest => LockRequest.Read(ref reader),
        MessageType.LockGrant => LockGrant.Read(ref reader),
        MessageType.LockRevoke => LockRevoke.Read(ref reader),
        MessageType.LockRelease => LockRelease.Read(ref reader),
        MessageType.WriterQuery => new WriterQuery(Holding.Read(ref reader)),
        MessageType.Gossip => Gossip.Read(ref reader),
        MessageType.CacheOrder => CacheOrder.Read(ref reader),
        MessageType.CacheEntry => CacheEntry.Read(ref reader),
        MessageType.DurableAck => new DurableAck(reader.Number()),
        MessageType.WritesQuery => WritesQuery.Read(ref reader),
        MessageType.WritesReport => WritesReport.Read(ref reader),
        MessageType.Farewell => new Farewell(EdgeIdentity.Read(ref reader)),
        MessageType.Nameless => new Nameless(reader.Key()),
        _ => new Unknown(type),
    };

    Message IRequest.ToMessage() => this;

    public virtual void Write(WireWriter writer)
    {
    }
}

/// <summary>A message of a type that this version does not have.</summary>
internal sealed record Unknown(MessageType Type) : Message(Type);
