namespace Bwmms.Protocol;

internal enum OpCode : byte
{
    /// <summary>A walk and the attributes at its end. One component makes it a lookup, and none a getattr.</summary>
    Stat = 1,
    ReadLink = 2,
    ReadDirectory = 3,
    SetAttributes = 4,
    Create = 5,
    MakeDirectory = 6,
    Symlink = 7,
    Link = 8,
    Unlink = 9,
    RemoveDirectory = 10,
    Rename = 11,
    Write = 12,

    /// <summary>From now on the file outlives its last name, for as long as somebody renews it.</summary>
    Open = 13,
    SetExtendedAttribute = 14,
    RemoveExtendedAttribute = 15,
    CreateVersion = 16,
    RestoreVersion = 17,
    DeleteVersion = 18,
    SetAdvisoryLock = 19,

    /// <summary>The client still has the file open, and still wants its advisory locks.</summary>
    Tend = 20,

    /// <summary>Ends what nobody has renewed since the last sweep. Only servers send it.</summary>
    Sweep = 21,

    // What follows changes nothing.
    Read = 64,
    ReadExtendedAttributes = 65,
    ListVersions = 66,
    TestAdvisoryLock = 67,
    ReadSpace = 68,

    /// <summary>A hash of the contents, which is equal for equal contents however they were written.</summary>
    Fingerprint = 69,

    /// <summary>Ends when what has been written to the file is durable, wherever it was held.</summary>
    Sync = 70,
}

[Flags]
internal enum RequestFlags : uint
{
    None = 0,

    /// <summary>Follow a symbolic link at the end of the source path.</summary>
    Follow = 1,

    /// <summary>A rename fails if its target exists, and so does setting an extended attribute.</summary>
    NoReplace = 2,

    /// <summary>This change has been sent before, so it may have been applied, or may still be.</summary>
    Retry = 4,

    /// <summary>A rename swaps two names that exist.</summary>
    Exchange = 8,

    /// <summary>Setting an extended attribute fails unless it exists.</summary>
    MustExist = 16,

    /// <summary>A write goes to the end of the file.</summary>
    Append = 32,

    /// <summary>No other write-back follows under this grant.</summary>
    Last = 64,

    /// <summary>A create is also an <see cref="OpCode.Open"/>.</summary>
    Open = 128,

    /// <summary>An edge passes this stat on, so that the reply names the host.</summary>
    FromHost = 256,
}

/// <summary>A path, and the inode that it starts from unless it begins with a slash. An empty path is that inode itself.</summary>
/// <param name="Start">Where the rest of the walk begins.</param>
/// <param name="Path">Bytes, as on Linux.</param>
/// <param name="LinksFollowed">Symbolic links that the walk has gone through so far.</param>
/// <param name="Link">A symbolic link, found in <paramref name="Start"/>, whose text must first be put in front of the path.</param>
internal readonly record struct WalkCursor(InodeKey Start, ReadOnlyMemory<byte> Path, byte LinksFollowed = 0, InodeKey Link = default)
    : IWireValue<WalkCursor>
{
    public bool IsAtLink => Link != default;

    public static WalkCursor Read(ref WireReader reader) => new(reader.Key(), reader.Bytes(), (byte)reader.Number(byte.MaxValue), reader.Key());

    public void Write(WireWriter writer) => writer.Key(Start).Bytes(Path.Span).Number(LinksFollowed).Key(Link);
}

/// <summary>Makes a change happen once. The client will not send again any change numbered below <paramref name="Floor"/>.</summary>
internal readonly record struct ChangeId(ulong Client, long Sequence, long Floor) : IWireValue<ChangeId>
{
    public static ChangeId Read(ref WireReader reader) => new(reader.Number(), reader.Signed(), reader.Signed());

    public void Write(WireWriter writer) => writer.Number(Client).Signed(Sequence).Signed(Floor);
}

/// <summary>An operation. Servers shorten its paths as they walk them, so it is also its own progress.</summary>
internal sealed record FsRequest(OpCode Operation, WalkCursor Source) : Message(MessageType.FsRequest)
{
    public const int MaxPageEntries = 1024;

    private readonly Details _details = Details.None;

    private FsRequest(OpCode operation, WalkCursor source, RequestFlags flags, Details details)
        : this(operation, source) => (Flags, _details) = (flags, details);

    public RequestFlags Flags { get; init; }

    /// <summary>The new name, for a rename or a link.</summary>
    public WalkCursor Target { get => _details.Target; init => _details = _details with { Target = value }; }

    /// <summary>The text of a new symbolic link, the name of an extended attribute, or the name that a page of a listing starts after.</summary>
    public ReadOnlyMemory<byte> Data { get => _details.Data; init => _details = _details with { Data = value }; }

    /// <summary>The most entries that a page may have; 0 is <see cref="MaxPageEntries"/>.</summary>
    public uint Limit { get => _details.Limit; init => _details = _details with { Limit = value }; }

    /// <summary>What to set, on the inode that is changed or made.</summary>
    public AttributeChanges Changes { get => _details.Changes; init => _details = _details with { Changes = value }; }

    public ChangeId Id { get => _details.Id; init => _details = _details with { Id = value }; }

    /// <summary>The sender's own cache locks. The request does not revoke them, and its reply brings them up to date.</summary>
    public IReadOnlyList<Holding> Keeps { get => _details.Keeps; init => _details = _details with { Keeps = value }; }

    public FileArguments File { get => _details.File; init => _details = _details with { File = value }; }

    public bool IsChange => Operation is >= OpCode.SetAttributes and < OpCode.Read;

    public bool ChangesContents => Operation is OpCode.Write or OpCode.RestoreVersion || Changes.Size is not null;

    /// <summary>The cache lock that its last step must be alone with. Some operations show and change nothing that is cached.</summary>
    public LockMode Needs => Operation switch
    {
        OpCode.Write when File.Writer != 0 => LockMode.None,
        OpCode.Open or OpCode.SetAdvisoryLock or OpCode.TestAdvisoryLock or OpCode.Tend or OpCode.Sweep => LockMode.None,
        _ => IsChange ? LockMode.X : LockMode.S,
    };

    public int PageEntries => Limit is 0 or > MaxPageEntries ? MaxPageEntries : (int)Limit;

    public bool HasTarget => Operation is OpCode.Rename or OpCode.Link;

    public static FsRequest For(OpCode operation, InodeKey key, ReadOnlyMemory<byte> path = default) =>
        new(operation, new WalkCursor(key, path));

    public bool Has(RequestFlags flag) => (Flags & flag) != 0;

    public FsRequest AsRetry() => IsChange ? this with { Flags = Flags | RequestFlags.Retry } : this;

    public static FsRequest Read(ref WireReader reader) =>
        new((OpCode)reader.Number(byte.MaxValue), WalkCursor.Read(ref reader), (RequestFlags)reader.UInt32(), Details.Read(ref reader));

    public override void Write(WireWriter writer) => _details.Write(writer.Number((ulong)Operation).Value(Source).Number((ulong)Flags));

    /// <summary>The fields that a stat does not have. They are apart because they are two thirds of a request's size.</summary>
    private sealed record Details(
        WalkCursor Target, ReadOnlyMemory<byte> Data, uint Limit, AttributeChanges Changes, ChangeId Id, IReadOnlyList<Holding> Keeps,
        FileArguments File)
    {
        public static readonly Details None = new(default, default, 0, default, default, [], FileArguments.None);

        // What None is on the wire.
        private const int Zeros = 16;

        public static Details Read(ref WireReader reader) => reader.TrySkipZeros(Zeros) ? None : new(
            WalkCursor.Read(ref reader), reader.Bytes(), reader.UInt32(), AttributeCodec.ReadChanges(ref reader), ChangeId.Read(ref reader),
            reader.List<Holding>(), FileArguments.Read(ref reader));

        public void Write(WireWriter writer) => _ = ReferenceEquals(this, None)
            ? writer.Zeros(Zeros)
            : writer.Value(Target).Bytes(Data.Span).Number(Limit).Changes(Changes).Value(Id).List(Keeps).Value(File);
    }
}
