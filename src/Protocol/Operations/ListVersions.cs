namespace Bwmms.Protocol;

/// <summary>Lists a file's frozen versions, oldest first.</summary>
internal sealed record ListVersions(WalkCursor Source) : Operation<VersionList>(Source)
{
    public override OpCode Code => OpCode.ListVersions;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    private protected override WireArguments Arguments => WireArguments.EmptyFile;

    public override FsReply Reply(VersionList result) => new(Errno.Ok) { Attributes = result.File, File = new() { Versions = result.Versions } };

    private protected override VersionList ReadResult(FsReply reply) => new(reply.Attributes!, reply.File.Versions);
}

internal sealed record VersionList(InodeAttributes File, IReadOnlyList<FrozenVersion> Versions);
