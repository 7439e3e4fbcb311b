using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>What a step does when its inode is pinned to another server.</summary>
internal enum PinRule : byte
{
    /// <summary>It sends the request there.</summary>
    Obey = 0,

    /// <summary>It has been sent here for that reason, so this server takes the first key.</summary>
    Take = 1,

    /// <summary>That has been tried, and has failed.</summary>
    Ignore = 2,
}

/// <summary>
/// From the server that a client called, to the one that it believes hosts the request's next key. With
/// <paramref name="DistrustHint"/>, a receiver that has only a hint for that key asks the balancer.
/// </summary>
internal sealed record Forward(bool DistrustHint, FsRequest Request, PinRule Pins = PinRule.Obey) : Message(MessageType.Forward)
{
    public static Forward Read(ref WireReader reader) =>
        new(reader.Flag(), Pins: (PinRule)reader.Number((ulong)PinRule.Ignore), Request: FsRequest.Read(ref reader));

    public override void Write(WireWriter writer) => Request.Write(writer.Flag(DistrustHint).Number((ulong)Pins));
}

/// <summary>A request has gone as far as it can on one server, and needs a key that is hosted elsewhere.</summary>
/// <param name="NotHere">It did not start, since the sender does not host even its first key.</param>
/// <param name="Hint">Where the sender believes that the next key, or its range, is.</param>
/// <param name="Near">The directory that the next key was found in.</param>
/// <param name="Waited">The sender waited for the balancer.</param>
/// <param name="Request">What is left to do.</param>
/// <param name="IsPinned">The hint names the server that the key is pinned to, and not its host.</param>
internal sealed record Redirect(bool NotHere, Hint Hint, InodeKey Near, bool Waited, FsRequest Request, bool IsPinned = false)
    : Message(MessageType.Redirect)
{
    public static Redirect Read(ref WireReader reader) => new(
        reader.Flag(), new Hint(reader.Key(), reader.UInt32()), reader.Key(), reader.Flag(),
        IsPinned: reader.Flag(), Request: FsRequest.Read(ref reader));

    public override void Write(WireWriter writer) =>
        Request.Write(writer.Flag(NotHere).Key(Hint.Key).Number(Hint.Host).Key(Near).Flag(Waited).Flag(IsPinned));
}

/// <summary>
/// Replicas of the names that a forward has passed through, each under an S lock. It is a notice, in the same write as the reply:
/// a reply can come too late to be read, and the holder must know of every lock that may be revoked.
/// </summary>
internal sealed record NameGrants(IReadOnlyList<NameGrant> Items) : Message(MessageType.NameGrants)
{
    public override void Write(WireWriter writer) => writer.List(Items);
}

/// <summary>One step of a walk: a name in a directory and what it leads to or, with no name, the text of a symbolic link.</summary>
internal readonly record struct NameGrant(InodeKey Inode, ListedName Entry, ReadOnlyMemory<byte> LinkText, ulong Number) : IWireValue<NameGrant>
{
    /// <summary>A name's lock has the key of what it leads to, since whoever changes the name holds that inode.</summary>
    public InodeKey LockKey => Entry.Name.IsEmpty ? TextKey(Inode) : Entry.Key;

    /// <summary>A link has no versions, so this is no other lock's key.</summary>
    public static InodeKey TextKey(InodeKey link) => link with { Version = 1 };

    public static NameGrant Read(ref WireReader reader) => new(reader.Key(), ListedName.Read(ref reader), reader.Bytes(), reader.Number());

    public void Write(WireWriter writer) => writer.Key(Inode).Value(Entry).Bytes(LinkText.Span).Number(Number);
}

/// <summary>Asks another server for the key of a new directory, from its own numbers, so that it will host that directory.</summary>
internal sealed record BorrowKey() : Message(MessageType.BorrowKey);

internal sealed record LentKey(InodeKey Key) : Message(MessageType.LentKey)
{
    public override void Write(WireWriter writer) => writer.Key(Key);
}
