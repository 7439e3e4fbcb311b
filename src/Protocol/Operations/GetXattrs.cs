namespace Bwmms.Protocol;

/// <summary><c>listxattr</c> and <c>getxattr</c> in one: all of an inode's extended attributes, with their values.</summary>
internal sealed record GetXattrs(WalkCursor Source) : Operation<IReadOnlyList<ExtendedAttribute>>(Source)
{
    public override OpCode Code => OpCode.ReadExtendedAttributes;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    public override FsReply Reply(IReadOnlyList<ExtendedAttribute> result) => new(Errno.Ok) { File = new() { ExtendedAttributes = result } };

    private protected override IReadOnlyList<ExtendedAttribute> ReadResult(FsReply reply) => reply.File.ExtendedAttributes;
}
