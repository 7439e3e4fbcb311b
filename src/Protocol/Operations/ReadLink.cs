namespace Bwmms.Protocol;

/// <summary><c>readlink</c>: the text of a symbolic link.</summary>
internal sealed record ReadLink(WalkCursor Source) : Operation<LinkText>(Source)
{
    public override OpCode Code => OpCode.ReadLink;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    public override FsReply Reply(LinkText result) => new(Errno.Ok) { Data = result.Bytes };

    private protected override LinkText ReadResult(FsReply reply) => new(reply.Data);
}

internal sealed record LinkText(ReadOnlyMemory<byte> Bytes);
