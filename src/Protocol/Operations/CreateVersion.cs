namespace Bwmms.Protocol;

/// <summary>Freezes a file's contents as its next version. No contents are copied.</summary>
internal sealed record CreateVersion(WalkCursor Source) : Operation<CreatedVersion>(Source)
{
    public override OpCode Code => OpCode.CreateVersion;

    public override Effects Effects => Effects.Versions;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments => WireArguments.EmptyFile;

    public override FsReply Reply(CreatedVersion result) => new(Errno.Ok) { Attributes = result.File, File = new() { Versions = [result.Version] } };

    private protected override CreatedVersion ReadResult(FsReply reply) => new(reply.Attributes!, reply.File.Versions[0]);
}

internal sealed record CreatedVersion(InodeAttributes File, FrozenVersion Version);
