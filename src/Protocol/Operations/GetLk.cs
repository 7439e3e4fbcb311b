namespace Bwmms.Protocol;

/// <summary><c>F_GETLK</c>: finds an advisory lock that stands in the way of <paramref name="Lock"/>.</summary>
internal sealed record GetLk(WalkCursor Source, AdvisoryLock Lock) : Operation<LockTest>(Source)
{
    public override OpCode Code => OpCode.TestAdvisoryLock;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { File = new() { Lock = Lock } };

    internal static GetLk From(FsRequest request) => new(request.Source, request.File.Lock);

    private protected override Errno CheckArguments() => ArgumentChecks.Of(Lock);

    public override FsReply Reply(LockTest result) => new(Errno.Ok) { File = new() { Conflicts = result.Conflict is { } held ? [held] : [] } };

    private protected override LockTest ReadResult(FsReply reply) => new(reply.File.Conflicts is [var held, ..] ? held : null);
}

/// <summary><paramref name="Conflict"/> is null if the lock could be taken.</summary>
internal sealed record LockTest(AdvisoryLock? Conflict);
