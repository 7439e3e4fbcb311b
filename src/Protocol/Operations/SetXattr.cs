namespace Bwmms.Protocol;

/// <summary><c>setxattr</c>.</summary>
internal sealed record SetXattr(WalkCursor Source, ReadOnlyMemory<byte> Name, ReadOnlyMemory<byte> Value) : AttributesOperation(Source)
{
    /// <summary><c>XATTR_CREATE</c>.</summary>
    public bool MustBeNew { get; init; }

    /// <summary><c>XATTR_REPLACE</c>.</summary>
    public bool MustExist { get; init; }

    public override OpCode Code => OpCode.SetExtendedAttribute;

    public override Effects Effects => Effects.ExtendedAttributes;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments => new()
    {
        Flags = WireArguments.FlagIf(MustBeNew, RequestFlags.NoReplace) | WireArguments.FlagIf(MustExist, RequestFlags.MustExist),
        Data = Name,
        File = new() { Value = Value },
    };

    internal static SetXattr From(FsRequest request) => new(request.Source, request.Data, request.File.Value)
    {
        MustBeNew = request.Has(RequestFlags.NoReplace),
        MustExist = request.Has(RequestFlags.MustExist),
    };

    private protected override Errno CheckArguments() => ArgumentChecks.OfText(Name);
}
