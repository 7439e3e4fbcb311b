namespace Bwmms.Protocol;

/// <summary>The operations' options, as bits on the wire. Each is explained where an <see cref="Operation"/> has it.</summary>
[Flags]
internal enum RequestFlags : uint
{
    None = 0,
    Follow = 1,
    NoReplace = 2,
    Retry = 4,
    Exchange = 8,
    MustExist = 16,
    Append = 32,
    Last = 64,
    Open = 128,
    FromHost = 256,
    Unnamed = 512,
    Whiteout = 1024,
    SetsAttributes = 2048,
}

/// <summary>Makes a change happen once. The client will not send again any change numbered below <paramref name="Floor"/>.</summary>
internal readonly record struct ChangeId(ulong Client, long Sequence, long Floor) : IWireValue<ChangeId>
{
    public static ChangeId Read(ref WireReader reader) => new(reader.Number(), reader.Signed(), reader.Signed());

    public void Write(WireWriter writer) => writer.Number(Client).Signed(Sequence).Signed(Floor);
}

/// <summary>
/// An <see cref="Protocol.Operation"/> on the wire. Release 0.1.0 fixed this one layout for all of them, so most fields of any request are
/// empty. Only the operations' types read and fill these fields.
/// </summary>
internal sealed record FsRequest(OpCode Operation, WalkCursor Source) : Message(MessageType.FsRequest)
{
    private readonly Details _details = Details.None;

    internal FsRequest(Operation operation, WireArguments own)
        : this(operation.Code, operation.Source)
    {
        Flags = own.Flags | WireArguments.FlagIf(operation.FollowsLink, RequestFlags.Follow)
            | WireArguments.FlagIf(operation.IsRetry, RequestFlags.Retry);
        bool isBare = ReferenceEquals(own, WireArguments.None) && operation is { OwnLocks.Count: 0, Version: 0, HasTarget: false };
        if (!isBare || operation.Id != default || operation.Sparing is not null)
        {
            var file = operation.Version == 0 ? own.File : own.File with { Version = operation.Version };
            _details = new(operation.Target, own.Data, own.Limit, own.Changes, operation.Id, operation.OwnLocks, file, own.Packed, operation.Sparing);
        }
    }

    private FsRequest(OpCode operation, WalkCursor source, RequestFlags flags, Details details)
        : this(operation, source) => (Flags, _details) = (flags, details);

    public RequestFlags Flags { get; init; }

    internal WalkCursor Target { get => _details.Target; init => _details = _details with { Target = value }; }

    internal ReadOnlyMemory<byte> Data { get => _details.Data; init => _details = _details with { Data = value }; }

    internal uint Limit { get => _details.Limit; init => _details = _details with { Limit = value }; }

    internal AttributeChanges Changes { get => _details.Changes; init => _details = _details with { Changes = value }; }

    internal ChangeId Id { get => _details.Id; init => _details = _details with { Id = value }; }

    internal IReadOnlyList<Holding> Keeps { get => _details.Keeps; init => _details = _details with { Keeps = value }; }

    internal FileArguments File { get => _details.File; init => _details = _details with { File = value }; }

    /// <summary>Release 0.1.0 does not have this field, and it is left out when it is empty.</summary>
    internal ReadOnlyMemory<byte> Packed { get => _details.Packed; init => _details = _details with { Packed = value }; }

    /// <summary>Release 0.1.0 does not have this field either, and so spares no writer.</summary>
    internal Sparing? Sparing { get => _details.Sparing; init => _details = _details with { Sparing = value }; }

    public bool Has(RequestFlags flag) => (Flags & flag) != 0;

    public static FsRequest Read(ref WireReader reader) =>
        new((OpCode)reader.Number(byte.MaxValue), WalkCursor.Read(ref reader), (RequestFlags)reader.UInt32(), Details.Read(ref reader));

    public override void Write(WireWriter writer) => _details.Write(writer.Number((ulong)Operation).Value(Source).Number((ulong)Flags));

    /// <summary>The fields that a stat does not have. They are apart because they are two thirds of a request's size.</summary>
    private sealed record Details(
        WalkCursor Target, ReadOnlyMemory<byte> Data, uint Limit, AttributeChanges Changes, ChangeId Id, IReadOnlyList<Holding> Keeps,
        FileArguments File, ReadOnlyMemory<byte> Packed = default, Sparing? Sparing = null)
    {
        public static readonly Details None = new(default, default, 0, default, default, [], FileArguments.None);

        // What None is on the wire.
        private const int Zeros = 16;

        public static Details Read(ref WireReader reader)
        {
            var details = reader.TrySkipZeros(Zeros) ? None : new(
                WalkCursor.Read(ref reader), reader.Bytes(), reader.UInt32(), AttributeCodec.ReadChanges(ref reader), ChangeId.Read(ref reader),
                reader.List<Holding>(), FileArguments.Read(ref reader));
            return reader.IsAtEnd ? details : details with { Packed = reader.Bytes(), Sparing = reader.IsAtEnd ? null : new(reader.Number()) };
        }

        public void Write(WireWriter writer)
        {
            if (ReferenceEquals(this, None))
            {
                writer.Zeros(Zeros);
                return;
            }

            writer.Value(Target).Bytes(Data.Span).Number(Limit).Changes(Changes).Value(Id).List(Keeps).Value(File);
            if (!Packed.IsEmpty || Sparing is not null)
            {
                writer.Bytes(Packed.Span);
            }

            if (Sparing is not null)
            {
                writer.Number(Sparing.MayEnd);
            }
        }
    }
}
