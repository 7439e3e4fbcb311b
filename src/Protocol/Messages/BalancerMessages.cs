using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>
/// Opens a server's session with the balancer of <paramref name="Term"/>. <paramref name="Session"/> grows with each
/// try, so that a join that was delayed on an old connection cannot replace a newer one.
/// </summary>
internal sealed record Join(uint Incarnation, uint Term, uint Session) : Message(MessageType.Join)
{
    public static Join Read(ref WireReader reader) => new(reader.UInt32(), reader.UInt32(), reader.UInt32());

    public override void Write(WireWriter writer) => writer.Number(Incarnation).Number(Term).Number(Session);
}

/// <summary>Accepts a <see cref="Join"/>. With <paramref name="WantsLoad"/>, the server must send <see cref="Load"/> reports.</summary>
internal sealed record Joined(uint GrantSize, bool WantsLoad) : Message(MessageType.Joined)
{
    /// <summary>
    /// The balancer chooses each range's size. <see cref="GrantSize"/> then matters only to old servers, which do not read this flag.
    /// </summary>
    public bool IsAuto { get; init; }

    public static Joined Read(ref WireReader reader) => new(reader.UInt32(), reader.Flag()) { IsAuto = !reader.IsAtEnd && reader.Flag() };

    public override void Write(WireWriter writer) => writer.Number(GrantSize).Flag(WantsLoad).Flag(IsAuto);
}

/// <summary>
/// One page of the grants that a server holds. After the last page, the balancer frees the server's grants that no page listed.
/// </summary>
internal sealed record Report(IReadOnlyList<Holding> Holdings, bool IsLast) : Message(MessageType.Report)
{
    public static Report Read(ref WireReader reader) => new(reader.List<Holding>(), reader.Flag());

    public override void Write(WireWriter writer) => writer.List(Holdings).Flag(IsLast);
}

/// <summary>A server's message to the balancer, which applies the keeps first, then the releases, and then the questions.</summary>
internal sealed record Asks(IReadOnlyList<Holding> Releases, IReadOnlyList<Ask> Questions) : Message(MessageType.Asks)
{
    /// <summary>Keys that are still in use while their range is released. Each stays on the server, under a grant of its own.</summary>
    public IReadOnlyList<Holding> Keeps { get; init; } = [];

    /// <summary>The server's MDT is not full.</summary>
    public bool HasRoom { get; init; }

    /// <summary>The server is draining: it should get no key that another server can host.</summary>
    public bool IsDraining { get; init; }

    public static Asks Read(ref WireReader reader) =>
        new(reader.List<Holding>(), reader.List<Ask>()) { Keeps = reader.List<Holding>(), HasRoom = reader.Flag(), IsDraining = reader.Flag() };

    public override void Write(WireWriter writer) => writer.List(Releases).List(Questions).List(Keeps).Flag(HasRoom).Flag(IsDraining);
}

/// <summary>
/// A server's count of the requests that it has worked on since its previous report, and their keys. With
/// <see cref="Features.AutoRanges"/> the keys are a uniform sample. Without, they are the keys and ranges that had the most requests.
/// </summary>
internal sealed record Load(uint Steps, uint BusyPercent, IReadOnlyList<Heat> Hottest) : Message(MessageType.Load)
{
    /// <summary>This report answers <see cref="OrderKind.AskLoad"/>.</summary>
    public bool IsAnswer { get; init; }

    public static Load Read(ref WireReader reader) =>
        new(reader.UInt32(), reader.UInt32(), reader.List<Heat>()) { IsAnswer = !reader.IsAtEnd && reader.Flag() };

    public override void Write(WireWriter writer) => writer.Number(Steps).Number(BusyPercent).List(Hottest).Flag(IsAnswer);
}

internal readonly record struct Heat(InodeKey Key, uint Steps) : IWireValue<Heat>
{
    public static Heat Read(ref WireReader reader) => new(reader.Key(), reader.UInt32());

    public void Write(WireWriter writer) => writer.Key(Key).Number(Steps);
}

/// <summary>Orders from the balancer, which the server applies in sequence. An empty list is a heartbeat.</summary>
internal sealed record Orders(IReadOnlyList<Order> Items) : Message(MessageType.Orders)
{
    public static Orders Read(ref WireReader reader) => new(reader.List<Order>());

    public override void Write(WireWriter writer) => writer.List(Items);
}

internal readonly record struct Holding(InodeKey Key, ulong Grant) : IWireValue<Holding>
{
    public static Holding Read(ref WireReader reader) => new(reader.Key(), reader.Number());

    public void Write(WireWriter writer) => writer.Key(Key).Number(Grant);
}

/// <summary>
/// A question about a key's host. <paramref name="Near"/> is the directory that the key was found in, if known, or the range of newly
/// reserved numbers that the server wants to be granted.
/// </summary>
internal readonly record struct Ask(InodeKey Key, Intent Intent, InodeKey Near) : IWireValue<Ask>
{
    public static Ask Read(ref WireReader reader) => new(reader.Key(), (Intent)reader.Number((ulong)Intent.Take), reader.Key());

    public void Write(WireWriter writer) => writer.Key(Key).Number((ulong)Intent).Key(Near);
}

internal enum OrderKind : byte
{
    /// <summary>Names a key's host: a grant if that is the receiver, and otherwise a hint.</summary>
    Decision = 0,

    /// <summary>Release the key, so that the named server can take it. The recall of a range that will be divided names no server.</summary>
    Recall = 1,

    /// <summary>This key is an exception to the range that the next order grants or splits.</summary>
    Except = 2,

    /// <summary>This key is no longer an exception, so the receiver's range covers it again.</summary>
    Return = 3,

    /// <summary>A hint that was not asked for.</summary>
    News = 4,

    /// <summary>
    /// Replaces the receiver's range by its two halves. This kind and <see cref="AskLoad"/> need <see cref="Features.AutoRanges"/>.
    /// </summary>
    Split = 5,

    /// <summary>Send a <see cref="Load"/> now, so that all servers' reports cover about the same time.</summary>
    AskLoad = 6,
}

internal readonly record struct Order(OrderKind Kind, InodeKey Key, uint Host, ulong Grant) : IWireValue<Order>
{
    public static Order Read(ref WireReader reader) =>
        new((OrderKind)reader.Number((ulong)OrderKind.AskLoad), reader.Key(), reader.UInt32(), reader.Number());

    public void Write(WireWriter writer) => writer.Number((ulong)Kind).Key(Key).Number(Host).Number(Grant);
}
