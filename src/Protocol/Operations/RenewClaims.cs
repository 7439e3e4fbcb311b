namespace Bwmms.Protocol;

/// <summary>Says that <paramref name="Client"/> still has the file open, and still wants its advisory locks on it.</summary>
internal sealed record RenewClaims(WalkCursor Source, ulong Client) : PlainOperation(Source)
{
    public override OpCode Code => OpCode.RenewClaims;

    public override Effects Effects => Effects.Claims;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { File = new() { Lock = new AdvisoryLock(Client) } };

    internal static RenewClaims From(FsRequest request) => new(request.Source, request.File.Lock.Client);
}
