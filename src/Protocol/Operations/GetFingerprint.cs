namespace Bwmms.Protocol;

/// <summary>A file's <see cref="Fingerprint"/>, which is equal for equal contents however they were written.</summary>
internal sealed record GetFingerprint(WalkCursor Source) : Operation<FileHash>(Source)
{
    public override OpCode Code => OpCode.Fingerprint;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    public override FsReply Reply(FileHash result) => new(Errno.Ok) { Attributes = result.File, Data = result.Hash };

    private protected override FileHash ReadResult(FsReply reply) => new(reply.Attributes!, reply.Data);
}

internal sealed record FileHash(InodeAttributes File, ReadOnlyMemory<byte> Hash);
