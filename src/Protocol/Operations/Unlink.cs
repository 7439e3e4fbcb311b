namespace Bwmms.Protocol;

/// <summary><c>unlink</c>: removes a name that is not a directory's.</summary>
internal sealed record Unlink(WalkCursor Source) : PlainOperation(Source)
{
    public override OpCode Code => OpCode.Unlink;

    public override Effects Effects => Effects.RemovesName;

    public override LockMode Needs => LockMode.X;

    public override bool StopsAtParent => true;
}
