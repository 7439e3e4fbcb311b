namespace Bwmms.Protocol;

/// <summary>
/// <c>lseek</c> with <c>SEEK_DATA</c> or <c>SEEK_HOLE</c>: finds the first data, or the first hole, at or after an offset. The end of the file
/// counts as a hole. It gives ENXIO if the offset is outside the file, or if no data follows.
/// </summary>
internal sealed record Seek(WalkCursor Source, long Offset, bool FindsHole) : Operation<Position>(Source)
{
    public override OpCode Code => OpCode.Seek;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    private protected override WireArguments Arguments => new() { Packed = new WireWriter().Signed(Offset).Flag(FindsHole).Written.ToArray() };

    internal static Seek From(FsRequest request)
    {
        var reader = new WireReader(request.Packed.Span);
        return new(request.Source, reader.Signed(), reader.Flag());
    }

    private protected override Errno CheckArguments() => Offset < 0 ? Errno.ENXIO : Errno.Ok;

    public override FsReply Reply(Position result) => new(Errno.Ok) { Data = new WireWriter().Signed(result.Offset).Written.ToArray() };

    private protected override Position ReadResult(FsReply reply) => new(new WireReader(reply.Data.Span).Signed());
}

internal sealed record Position(long Offset);
