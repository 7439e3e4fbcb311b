namespace Bwmms.Protocol;

/// <summary>
/// <c>pwritev</c>: writes the extents in order, atomically. A cache also sends it to write back what it has held, and then gives the times
/// that it has been showing to its readers. The bytes must not change once it has been made.
/// </summary>
internal sealed record Write(WalkCursor Source, IReadOnlyList<Extent> Extents) : Operation<Written>(Source)
{
    /// <summary>The extents' offsets count from the end of the file.</summary>
    public bool Appends { get; init; }

    /// <summary>For a write-back, the number of the X grant that it was held under. It is refused unless the file still has that grant.</summary>
    public ulong Grant { get; init; }

    /// <summary>No other write-back follows under this grant.</summary>
    public bool IsLast { get; init; }

    /// <summary>For a write-back; null for the time at which it is applied.</summary>
    public long? ModifyTimeNs { get; init; }

    /// <summary>For a write-back; 0 for the time at which it is applied.</summary>
    public long ChangeTimeNs { get; init; }

    /// <summary>
    /// For a write-back under a server's grant: a <see cref="SetAttr"/> without a size that follows it in the same transaction. Release 0.1.0
    /// refuses that with EINVAL.
    /// </summary>
    public AttributeChanges? Then { get; init; }

    public override OpCode Code => OpCode.Write;

    public override Effects Effects => Effects.Contents;

    /// <summary>A write-back takes no lock. It is how the holder of the X lock answers a revoke, so it cannot wait for that lock.</summary>
    public override LockMode Needs => IsUnderGrant ? LockMode.None : LockMode.X;

    public bool IsUnderGrant => Grant != 0;

    public override Holding? WritesBackUnder => IsUnderGrant ? new(Source.Start, Grant) : null;

    /// <summary>Sent again, a write-back writes the same bytes.</summary>
    public override bool IsIdempotent => ChangeTimeNs > 0;

    private protected override WireArguments Arguments => new()
    {
        Flags = WireArguments.FlagIf(Appends, RequestFlags.Append) | WireArguments.FlagIf(IsLast, RequestFlags.Last)
            | WireArguments.FlagIf(Then is not null, RequestFlags.SetsAttributes),
        Packed = Then is { } changes ? new WireWriter().Changes(changes).Written.ToArray() : default,
        Changes = new() { ModifyTimeNs = ModifyTimeNs },
        File = new() { Extents = Extents, Writer = Grant, ChangeTimeNs = ChangeTimeNs },
    };

    /// <summary>With no offset it is an append.</summary>
    public static Write At(WalkCursor file, long? offset, ReadOnlyMemory<byte> bytes) =>
        new(file, [new Extent(offset ?? 0, bytes)]) { Appends = offset is null };

    public int CountChunks() => Extents.SelectMany(extent => extent.ByChunk()).DistinctBy(part => part.Index).Count();

    /// <summary>The file's change time after this write. It never goes back, and no writer can bring it near an overflow.</summary>
    public long NextChangeTimeNs(long previousNs, long nowNs) =>
        Math.Max(ChangeTimeNs > 0 ? Math.Min(ChangeTimeNs, long.MaxValue / 2) : nowNs, previousNs + 1);

    internal static Write From(FsRequest request) => new(request.Source, request.File.Extents)
    {
        Appends = request.Has(RequestFlags.Append),
        Grant = request.File.Writer,
        IsLast = request.Has(RequestFlags.Last),
        ModifyTimeNs = request.Changes.ModifyTimeNs,
        ChangeTimeNs = request.File.ChangeTimeNs,
        Then = request.Has(RequestFlags.SetsAttributes) && new WireReader(request.Packed.Span) is var reader
            ? AttributeCodec.ReadChanges(ref reader)
            : null,
    };

    private protected override Errno CheckArguments() =>
        Extents.Any(extent => extent.Offset < 0) || Extents.Sum(extent => extent.Bytes.Length) > Limits.MaxIoBytes ? Errno.EINVAL
        : Extents.Any(extent => extent.Offset > Limits.MaxFileBytes - extent.Bytes.Length) ? Errno.EFBIG
        : CountChunks() > Limits.MaxChunksPerWrite ? Errno.EINVAL
        : Then is { } changes && (changes.Size is not null || !IsUnderGrant) ? Errno.EINVAL
        : ArgumentChecks.Of(Then ?? default);

    public override FsReply Reply(Written result) => new(Errno.Ok)
    {
        Attributes = result.Attributes,
        File = result is { WriteVerifier: 0, ChangeTimeBeforeNs: 0 }
            ? FileResults.None
            : new() { WriteVerifier = result.WriteVerifier, BeforeNs = result.ChangeTimeBeforeNs },
    };

    private protected override Written ReadResult(FsReply reply) => new(reply.Attributes!, reply.File.WriteVerifier, reply.File.BeforeNs);
}

/// <param name="Attributes">The file's, after the write.</param>
/// <param name="WriteVerifier">
/// Not 0 if an edge holds the write, which is then not durable yet. An <see cref="Fsync"/> sends this back, to learn whether it was lost.
/// </param>
/// <param name="ChangeTimeBeforeNs">For a write-back under no grant: the change time that it found, which shows if others have written.</param>
internal sealed record Written(InodeAttributes Attributes, ulong WriteVerifier = 0, long ChangeTimeBeforeNs = 0);
