namespace Bwmms.Protocol;

/// <summary><c>open</c>: from now on the file outlives its last name, for as long as a client sends <see cref="RenewClaims"/>.</summary>
internal sealed record Open(WalkCursor Source) : PlainOperation(Source)
{
    public override OpCode Code => OpCode.Open;

    public override Effects Effects => Effects.Claims;

    public override LockMode Needs => LockMode.None;
}
