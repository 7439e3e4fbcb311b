namespace Bwmms.Protocol;

/// <summary>A request whose code, flags or arguments this version cannot read. Its checks refuse it, so it never runs.</summary>
internal sealed record Unrecognized(FsRequest Request, Errno Refusal) : Operation(Request.Source)
{
    private static readonly bool[] IsKnownCode = [.. Enumerable.Range(0, byte.MaxValue + 1).Select(code => Enum.IsDefined((OpCode)code))];
    private static readonly RequestFlags KnownFlags = Enum.GetValues<RequestFlags>().Aggregate((all, flag) => all | flag);

    public override OpCode Code => Request.Operation;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.None;

    /// <summary>Unchanged, for an edge that passes it to another.</summary>
    public override FsRequest ToRequest() => Request;

    internal static Unrecognized? OrNull(FsRequest request) =>
        !IsKnownCode[(byte)request.Operation] ? new(request, Errno.EOPNOTSUPP)
        : (request.Flags & ~KnownFlags) != 0 ? new(request, Errno.EINVAL)
        : null;

    private protected override Errno CheckArguments() => Refusal;
}
