namespace Bwmms.Protocol;

/// <summary><c>link</c>: gives the inode at <paramref name="Source"/> the further name <paramref name="Target"/>.</summary>
internal sealed record Link(WalkCursor Source, WalkCursor Target) : AttributesOperation(Source)
{
    public override WalkCursor Target { get; init; } = Target;

    /// <summary>The file may have no name yet, since the caller has made it with <see cref="CreateUnnamed"/>.</summary>
    public bool MayBeUnnamed { get; init; }

    public override OpCode Code => OpCode.Link;

    public override Effects Effects => Effects.AddsName;

    public override LockMode Needs => LockMode.X;

    public override bool HasTarget => true;

    private protected override WireArguments Arguments => MayBeUnnamed ? new() { Flags = RequestFlags.Unnamed } : WireArguments.None;

    internal static Link From(FsRequest request) => new(request.Source, request.Target) { MayBeUnnamed = request.Has(RequestFlags.Unnamed) };
}
