namespace Bwmms.Protocol;

/// <summary>The values are Linux's <c>FALLOC_FL_*</c> bits. Linux has more modes, which get EOPNOTSUPP.</summary>
internal enum FallocateMode : uint
{
    /// <summary>Lengthens the file to the end of the range, if it is shorter.</summary>
    Grow = 0,

    /// <summary>Leaves the size and the contents as they are.</summary>
    KeepSize = 1,

    /// <summary>Frees the range, which then reads as zeros. Linux writes it as <c>PUNCH_HOLE | KEEP_SIZE</c>.</summary>
    PunchHole = 3,
}

/// <summary><c>fallocate</c>. It reserves no room, because the store keeps no zeros: a later write to the range can still get ENOSPC.</summary>
internal sealed record Fallocate(WalkCursor Source, FallocateMode Mode, long Offset, long Length) : AttributesOperation(Source)
{
    public override OpCode Code => OpCode.Fallocate;

    public override Effects Effects => Effects.Contents;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments =>
        new() { Packed = new WireWriter().Number((uint)Mode).Signed(Offset).Signed(Length).Written.ToArray() };

    internal static Fallocate From(FsRequest request)
    {
        var reader = new WireReader(request.Packed.Span);
        return new(request.Source, (FallocateMode)reader.UInt32(), reader.Signed(), reader.Signed());
    }

    private protected override Errno CheckArguments() =>
        Offset < 0 || Length <= 0 ? Errno.EINVAL
        : !Enum.IsDefined(Mode) ? Errno.EOPNOTSUPP
        : Length > Limits.MaxFileBytes - Offset ? Errno.EFBIG
        : Errno.Ok;
}
