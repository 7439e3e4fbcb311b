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

/// <summary>Accepts a <see cref="Join"/>. With <paramref name="WantsLoad"/>, the server is to send <see cref="Load"/> now and then.</summary>
internal sealed record Joined(uint GrantSize, bool WantsLoad) : Message(MessageType.Joined)
{
    /// <summary>Ranges have the sizes that the balancer chooses. <see cref="GrantSize"/> is then only for servers that cannot read this.</summary>
    public bool IsAuto { get; init; }

    public static Joined Read(ref WireReader reader) => new(reader.UInt32(), reader.Flag()) { IsAuto = !reader.IsAtEnd && reader.Flag() };

    public override void Write(WireWriter writer) => writer.Number(GrantSize).Flag(WantsLoad).Flag(IsAuto);
}

/// <summary>A page of the keys that a server hosts. After the last page, whatever it did not name is free.</summary>
internal sealed record Report(IReadOnlyList<Holding> Holdings, bool IsLast) : Message(MessageType.Report)
{
    public static Report Read(ref WireReader reader) => new(reader.List<Holding>(), reader.Flag());

    public override void Write(WireWriter writer) => writer.List(Holdings).Flag(IsLast);
}

/// <summary>From a server: keys that it keeps, then keys that it gives back, then keys that it asks about.</summary>
internal sealed record Asks(IReadOnlyList<Holding> Releases, IReadOnlyList<Ask> Questions) : Message(MessageType.Asks)
{
    /// <summary>Keys in use in a range that is being given back.</summary>
    public IReadOnlyList<Holding> Keeps { get; init; } = [];

    /// <summary>Its table is not full.</summary>
    public bool HasRoom { get; init; }

    /// <summary>It is to host nothing that another server can.</summary>
    public bool IsDraining { get; init; }

    public static Asks Read(ref WireReader reader) =>
        new(reader.List<Holding>(), reader.List<Ask>()) { Keeps = reader.List<Holding>(), HasRoom = reader.Flag(), IsDraining = reader.Flag() };

    public override void Write(WireWriter writer) => writer.List(Releases).List(Questions).List(Keeps).Flag(HasRoom).Flag(IsDraining);
}

/// <summary>
/// From a server: the requests that it has worked on since it last sent this, and where. With <see cref="Features.AutoRanges"/> that is
/// an even sample of their keys. Without, it is the keys and ranges that had the most.
/// </summary>
internal sealed record Load(uint Steps, uint BusyPercent, IReadOnlyList<Heat> Hottest) : Message(MessageType.Load)
{
    /// <summary>It answers <see cref="OrderKind.AskLoad"/>.</summary>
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

/// <summary>From the balancer, to be applied in order. Empty, it is a heartbeat.</summary>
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

/// <summary><paramref name="Near"/> is the directory that the key was found in, if known, or the range of new numbers that is wanted.</summary>
internal readonly record struct Ask(InodeKey Key, Intent Intent, InodeKey Near) : IWireValue<Ask>
{
    public static Ask Read(ref WireReader reader) => new(reader.Key(), (Intent)reader.Number((ulong)Intent.Take), reader.Key());

    public void Write(WireWriter writer) => writer.Key(Key).Number((ulong)Intent).Key(Near);
}

internal enum OrderKind : byte
{
    /// <summary>Names a key's host: a grant if that is the receiver, and otherwise a hint.</summary>
    Decision = 0,

    /// <summary>Give the key back, for the host that is named. A range that is to be divided names none.</summary>
    Recall = 1,

    /// <summary>The range that is granted next does not cover this key.</summary>
    Except = 2,

    /// <summary>The receiver's range covers this key again.</summary>
    Return = 3,

    /// <summary>A hint that was not asked for.</summary>
    News = 4,

    /// <summary>Grants both halves of the receiver's range in its place. This and the next need <see cref="Features.AutoRanges"/>.</summary>
    Split = 5,

    /// <summary>Send a <see cref="Load"/> now, so that all servers' are about the same time.</summary>
    AskLoad = 6,
}

internal readonly record struct Order(OrderKind Kind, InodeKey Key, uint Host, ulong Grant) : IWireValue<Order>
{
    public static Order Read(ref WireReader reader) =>
        new((OrderKind)reader.Number((ulong)OrderKind.AskLoad), reader.Key(), reader.UInt32(), reader.Number());

    public void Write(WireWriter writer) => writer.Number((ulong)Kind).Key(Key).Number(Host).Number(Grant);
}
