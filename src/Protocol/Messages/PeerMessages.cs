using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>What a server does when a step's inode is pinned to another server.</summary>
internal enum PinRule : byte
{
    /// <summary>Redirect the operation to the pin's server.</summary>
    Obey = 0,

    /// <summary>The operation has been redirected here because of a pin, so take the first key from its host.</summary>
    Take = 1,

    /// <summary>Serve the operation where the inode is, because the pin's server has been tried and has failed.</summary>
    Ignore = 2,
}

/// <summary>
/// Sent by the server that a client called, to the server that it believes hosts the operation's next key. With
/// <paramref name="DistrustHint"/>, a receiver that has only a hint for that key asks the balancer.
/// </summary>
internal sealed record Forward(bool DistrustHint, FsRequest Request, PinRule Pins = PinRule.Obey) : Message(MessageType.Forward)
{
    public static Forward Read(ref WireReader reader) =>
        new(reader.Flag(), Pins: (PinRule)reader.Number((ulong)PinRule.Ignore), Request: FsRequest.Read(ref reader));

    public override void Write(WireWriter writer) => Request.Write(writer.Flag(DistrustHint).Number((ulong)Pins));
}

/// <summary>The answer to a <see cref="Forward"/> when the operation's next key is hosted elsewhere.</summary>
/// <param name="NotHere">No step was taken, because the redirecting server does not host even the first key.</param>
/// <param name="Hint">Where the redirecting server believes that the next key, or its range, is hosted.</param>
/// <param name="Near">The directory that the next key was found in.</param>
/// <param name="Waited">The redirecting server waited for the balancer.</param>
/// <param name="Request">The rest of the operation.</param>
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

/// <summary>Replicas of the names that a forward has passed through, each under an S lock.</summary>
/// <remarks>
/// This is a separate notice, sent in the same write as the forward's reply. If it were part of the reply:
/// 1. The forward times out, so its sender discards the reply unread.
/// 2. The host later revokes a lock that the holder has never heard of.
/// </remarks>
internal sealed record NameGrants(IReadOnlyList<NameGrant> Items) : Message(MessageType.NameGrants)
{
    public override void Write(WireWriter writer) => writer.List(Items);
}

/// <summary>One step of a walk: a name in a directory and the inode that it leads to. With no name, it is the text of a symbolic link.</summary>
internal readonly record struct NameGrant(InodeKey Inode, ListedName Entry, ReadOnlyMemory<byte> LinkText, ulong Number) : IWireValue<NameGrant>
{
    /// <summary>A name's lock has the key of the inode that the name leads to, because any change to the name holds that inode.</summary>
    public InodeKey LockKey => Entry.Name.IsEmpty ? TextKey(Inode) : Entry.Key;

    /// <summary>The key of the lock on a link's text. A symbolic link has no versions, so no other lock has this key.</summary>
    public static InodeKey TextKey(InodeKey link) => link with { Version = 1 };

    public static NameGrant Read(ref WireReader reader) => new(reader.Key(), ListedName.Read(ref reader), reader.Bytes(), reader.Number());

    public void Write(WireWriter writer) => writer.Key(Inode).Value(Entry).Bytes(LinkText.Span).Number(Number);
}

/// <summary>Asks another server for a key from its own numbers, for a new directory, so that the lender becomes that directory's host.</summary>
internal sealed record BorrowKey() : Message(MessageType.BorrowKey);

internal sealed record LentKey(InodeKey Key) : Message(MessageType.LentKey)
{
    public override void Write(WireWriter writer) => writer.Key(Key);
}
