namespace Bwmms.Protocol;

/// <summary>Capabilities that release 0.1.0 lacks. The bits are on the wire: add new ones, and never change or reuse one.</summary>
[Flags]
internal enum Features : ulong
{
    None = 0,

    /// <summary>A server forwards requests on this connection, and accepts replicas of the names that those requests pass through.</summary>
    NameReplicas = 1,

    /// <summary>Between a server and the balancer: ranges of any power of two, the orders that split them, and sampled load.</summary>
    AutoRanges = 2,

    /// <summary>
    /// The connection only saves a client forwards, and the client can do without it. A server near its limit may refuse or close it.
    /// </summary>
    Shortcut = 4,

    /// <summary>The opener takes an offered X lock on each file that it creates and opens in a directory that it has locked.</summary>
    NewFileLocks = 8,

    /// <summary>The opener wants locks from a server itself, so an edge passes the whole connection on.</summary>
    Relay = 16,

    All = NameReplicas | AutoRanges | Shortcut | NewFileLocks | Relay,
}

/// <summary>
/// The first message on every connection, with the <see cref="Protocol.Features"/> that the opener wants to use. A server of another file
/// system may have taken over the address, so the opener names the <paramref name="Store"/> that it expects, or 0 if it does not know
/// yet.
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
    /// <summary>
    /// The receiver cannot serve the request now, or is the wrong server. A change may still have been applied; a retry finds out.
    /// </summary>
    Unavailable = 1,
    TimedOut = 2,

    /// <summary>The receiver does not support this message, so a retry is useless.</summary>
    Unsupported = 3,

    /// <summary>The sender broke the protocol, and its connection is closed.</summary>
    ProtocolError = 4,

    /// <summary>The sender's token does not allow this.</summary>
    Denied = 5,

    /// <summary>The request is not valid in the cluster's present state.</summary>
    Invalid = 6,
}

/// <summary>The reply to a request that has no result. As a notice, it says why a connection is being closed.</summary>
internal sealed record Failure(FailureCode Code, string Reason) : Message(MessageType.Failure)
{
    /// <summary>The grant of the stranded writer that is in the request's way, if that is the cause. See <see cref="Sparing"/>.</summary>
    public Holding? Writer { get; init; }

    /// <summary>Every server would give the same answer, so a retry is useless.</summary>
    public bool IsFinal => Code is FailureCode.Unsupported or FailureCode.Denied or FailureCode.Invalid;

    /// <summary>The errno for the caller. A failure that is not final has been retried until the deadline, and so is a timeout.</summary>
    public Errno Errno => Code switch
    {
        FailureCode.Unsupported => Errno.EOPNOTSUPP,
        FailureCode.Denied => Errno.EACCES,
        FailureCode.Invalid => Errno.EINVAL,
        _ => Errno.ETIMEDOUT,
    };

    public static Failure Unavailable(string reason) => new(FailureCode.Unavailable, reason);

    public static Failure InTheWay(Holding writer) => Unavailable($"inode {writer.Key} waits for a client's write-back") with { Writer = writer };

    public static Failure Unsupported(Message message) =>
        new(FailureCode.Unsupported, $"this server does not take messages of type {message.Type}");

    public static Failure Read(ref WireReader reader) =>
        new((FailureCode)reader.UInt32(), reader.Text()) { Writer = reader.IsAtEnd ? null : Holding.Read(ref reader) };

    /// <summary>An error message for a reply that is a failure, or has an unexpected type.</summary>
    public static string Describe(Message reply) => (reply as Failure)?.Reason ?? $"unexpected reply of type {reply.Type}";

    public override void Write(WireWriter writer)
    {
        writer.Number((uint)Code).Text(Reason);
        Writer?.Write(writer);
    }
}

/// <summary>The reply that says only that a request succeeded.</summary>
internal sealed record Done() : Message(MessageType.Done);
