namespace Bwmms.Protocol;

/// <summary>Bits for what release 0.1.0 does not understand. They are on the wire: add to them, and never change or reuse one.</summary>
[Flags]
internal enum Features : ulong
{
    None = 0,

    /// <summary>A server forwards on this connection, and takes replicas of the names that its forwards pass through.</summary>
    NameReplicas = 1,

    /// <summary>Between a server and the balancer: ranges of any power of two, the orders that split them, and sampled load.</summary>
    AutoRanges = 2,

    /// <summary>A client can do without this connection, which only saves it forwards. So it makes way when the server is crowded.</summary>
    Shortcut = 4,

    All = NameReplicas | AutoRanges | Shortcut,
}

/// <summary>
/// Opens every connection, with the <see cref="Protocol.Features"/> that the opener means to use on it. Addresses are
/// reused, so the opener says which <paramref name="Store"/> it means, or 0 if it does not know yet.
/// </summary>
internal sealed record Hello(uint MinVersion, uint MaxVersion, ulong Features, ulong Store = 0) : Message(MessageType.Hello)
{
    public const uint CurrentVersion = 1;

    private static ReadOnlySpan<byte> Magic => "BWMMS"u8;

    public static Hello Read(ref WireReader reader) => reader.Bytes().AsSpan().SequenceEqual(Magic)
        ? new(reader.UInt32(), reader.UInt32(), reader.Number(), reader.Number())
        : throw new WireException("the greeting is not BWMMS's");

    public override void Write(WireWriter writer) => writer.Bytes(Magic).Number(MinVersion).Number(MaxVersion).Number(Features).Number(Store);
}

/// <summary>Accepts a <see cref="Hello"/> and some of its features. The opener may have <paramref name="Window"/> requests in flight.</summary>
internal sealed record Welcome(uint Version, ulong Features, uint Window, ulong Store) : Message(MessageType.Welcome)
{
    public static Welcome Read(ref WireReader reader) => new(reader.UInt32(), reader.Number(), reader.UInt32(), reader.Number());

    public override void Write(WireWriter writer) => writer.Number(Version).Number(Features).Number(Window).Number(Store);
}

/// <summary>Answers a <see cref="Hello"/> where a token is needed.</summary>
internal sealed record Challenge(ReadOnlyMemory<byte> Nonce) : Message(MessageType.Challenge)
{
    public override void Write(WireWriter writer) => writer.Bytes(Nonce.Span);
}

internal sealed record Proof(ReadOnlyMemory<byte> Signature) : Message(MessageType.Proof)
{
    public override void Write(WireWriter writer) => writer.Bytes(Signature.Span);
}

internal enum FailureCode : uint
{
    /// <summary>Not now, or not here. A change may have been applied all the same; a retry finds out.</summary>
    Unavailable = 1,
    TimedOut = 2,

    /// <summary>The receiver does not take this message, and never will.</summary>
    Unsupported = 3,

    /// <summary>The sender broke the protocol, and its connection is closed.</summary>
    ProtocolError = 4,

    /// <summary>The sender's token does not allow this.</summary>
    Denied = 5,

    /// <summary>The request makes no sense as things are.</summary>
    Invalid = 6,
}

/// <summary>The reply to a request that has no result. As a notice, it says why a connection is being closed.</summary>
internal sealed record Failure(FailureCode Code, string Reason) : Message(MessageType.Failure)
{
    /// <summary>No server would answer otherwise.</summary>
    public bool IsFinal => Code is FailureCode.Unsupported or FailureCode.Denied or FailureCode.Invalid;

    /// <summary>Whatever is not final has been tried until the deadline.</summary>
    public Errno Errno => Code switch
    {
        FailureCode.Unsupported => Errno.EOPNOTSUPP,
        FailureCode.Denied => Errno.EACCES,
        FailureCode.Invalid => Errno.EINVAL,
        _ => Errno.ETIMEDOUT,
    };

    public static Failure Unavailable(string reason) => new(FailureCode.Unavailable, reason);

    public static Failure Unsupported(Message message) =>
        new(FailureCode.Unsupported, $"this server does not take messages of type {message.Type}");

    public static Failure Read(ref WireReader reader) => new((FailureCode)reader.UInt32(), reader.Text());

    /// <summary>Words for a reply that is not the one that was wanted.</summary>
    public static string Describe(Message reply) => (reply as Failure)?.Reason ?? $"unexpected reply of type {reply.Type}";

    public override void Write(WireWriter writer) => writer.Number((uint)Code).Text(Reason);
}

/// <summary>The reply that says only that a request succeeded.</summary>
internal sealed record Done() : Message(MessageType.Done);
