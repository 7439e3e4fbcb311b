namespace Bwmms.Protocol;

/// <summary><c>chmod</c>, <c>chown</c>, <c>utimensat</c> and <c>truncate</c>, in any combination.</summary>
internal sealed record SetAttr(WalkCursor Source, AttributeChanges Attributes) : AttributesOperation(Source)
{
    public override OpCode Code => OpCode.SetAttributes;

    public override Effects Effects => Effects.Attributes | (Attributes.Size is null ? Effects.None : Effects.Contents);

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments => new() { Changes = Attributes };

    internal static SetAttr From(FsRequest request) => new(request.Source, request.Changes);

    private protected override Errno CheckArguments() => ArgumentChecks.Of(Attributes);
}
