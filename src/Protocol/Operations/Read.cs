namespace Bwmms.Protocol;

/// <summary><c>pread</c>: up to <paramref name="Length"/> bytes, and fewer only where the file ends. A hole reads as zeros.</summary>
internal sealed record Read(WalkCursor Source, long Offset, int Length) : Operation<FileBytes>(Source)
{
    public override OpCode Code => OpCode.Read;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    private protected override WireArguments Arguments => new() { File = new() { Offset = Offset, Length = (uint)Length } };

    internal static Read From(FsRequest request) => new(request.Source, request.File.Offset, (int)request.File.Length);

    private protected override Errno CheckArguments() => Offset < 0 || Length is < 0 or > Limits.MaxIoBytes ? Errno.EINVAL : Errno.Ok;

    public override FsReply Reply(FileBytes result) => new(Errno.Ok) { Attributes = result.File, Data = result.Bytes };

    private protected override FileBytes ReadResult(FsReply reply) => new(reply.Attributes!, reply.Data);
}

internal sealed record FileBytes(InodeAttributes File, ReadOnlyMemory<byte> Bytes);
