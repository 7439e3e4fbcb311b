namespace Bwmms.Protocol;

/// <summary><c>removexattr</c>.</summary>
internal sealed record RemoveXattr(WalkCursor Source, ReadOnlyMemory<byte> Name) : AttributesOperation(Source)
{
    public override OpCode Code => OpCode.RemoveExtendedAttribute;

    public override Effects Effects => Effects.ExtendedAttributes;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments => WireArguments.EmptyFile with { Data = Name };

    internal static RemoveXattr From(FsRequest request) => new(request.Source, request.Data);

    private protected override Errno CheckArguments() => ArgumentChecks.OfText(Name);
}
