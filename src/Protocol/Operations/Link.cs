namespace Bwmms.Protocol;

/// <summary><c>link</c>: gives the inode at <paramref name="Source"/> the further name <paramref name="Target"/>.</summary>
internal sealed record Link(WalkCursor Source, WalkCursor Target) : AttributesOperation(Source)
{
    public override WalkCursor Target { get; init; } = Target;

    public override OpCode Code => OpCode.Link;

    public override Effects Effects => Effects.AddsName;

    public override LockMode Needs => LockMode.X;

    public override bool HasTarget => true;

    internal static Link From(FsRequest request) => new(request.Source, request.Target);
}
