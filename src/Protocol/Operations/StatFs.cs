namespace Bwmms.Protocol;

/// <summary><c>statfs</c>: the room in the store.</summary>
internal sealed record StatFs(WalkCursor Source) : Operation<StoreSpace>(Source)
{
    public override OpCode Code => OpCode.ReadSpace;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    public override FsReply Reply(StoreSpace result) => new(Errno.Ok) { File = new() { UsedBytes = result.UsedBytes, FreeBytes = result.FreeBytes } };

    private protected override StoreSpace ReadResult(FsReply reply) => new(reply.File.UsedBytes, reply.File.FreeBytes);
}

internal sealed record StoreSpace(long UsedBytes, long FreeBytes);
