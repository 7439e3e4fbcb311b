namespace Bwmms.Protocol;

/// <summary><c>rmdir</c>: removes an empty directory.</summary>
internal sealed record RmDir(WalkCursor Source) : PlainOperation(Source)
{
    public override OpCode Code => OpCode.RemoveDirectory;

    public override Effects Effects => Effects.RemovesName;

    public override LockMode Needs => LockMode.X;

    public override bool StopsAtParent => true;
}
