namespace Bwmms.Protocol;

/// <summary><c>fsync</c>: ends when what has been written to the file is durable, whichever cache was holding it.</summary>
internal sealed record Fsync(WalkCursor Source) : PlainOperation(Source)
{
    /// <summary>For a sync at an edge: the <see cref="Written.WriteVerifier"/> of the oldest write that the caller is asking about.</summary>
    public ulong WriteVerifier { get; init; }

    public override OpCode Code => OpCode.Sync;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    private protected override WireArguments Arguments =>
        WriteVerifier == 0 ? WireArguments.None : new() { File = new() { WriteVerifier = WriteVerifier } };

    internal static Fsync From(FsRequest request) => new(request.Source) { WriteVerifier = request.File.WriteVerifier };
}
