namespace Bwmms.Protocol;

/// <summary><c>F_SETLK</c> and <c>flock</c>: takes or releases an advisory lock. It does not wait: a conflict gives EAGAIN.</summary>
internal sealed record SetLk(WalkCursor Source, AdvisoryLock Lock) : PlainOperation(Source)
{
    public override OpCode Code => OpCode.SetAdvisoryLock;

    public override Effects Effects => Effects.Claims;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { File = new() { Lock = Lock } };

    internal static SetLk From(FsRequest request) => new(request.Source, request.File.Lock);

    private protected override Errno CheckArguments() => ArgumentChecks.Of(Lock);
}
