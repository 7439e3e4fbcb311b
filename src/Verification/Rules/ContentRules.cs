using Bwmms.Protocol;

namespace Bwmms.Verification;

internal sealed class WriteRule() : Rule<Write>(OpCode.Write, Subject.OwnFile)
{
    /// <summary>Some are truncations, which need the same kind of file.</summary>
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        any.Chance(0.2) ? new SetAttr(at, new() { Size = any.Offset() }) : Write.At(at, any.Chance(0.25) ? null : any.Offset(), any.Bytes());

    protected override Expected Run(ReferenceInode inode, Write operation)
    {
        long from = operation.Appends ? inode.Contents.Size : 0;
        return NotAFile(inode) ?? inode with
        {
            Contents = operation.Extents.Aggregate(inode.Contents, (contents, extent) => contents.Write(from + extent.Offset, extent.Bytes)),
        };
    }
}

internal sealed class FallocateRule() : Rule<Fallocate>(OpCode.Fallocate, Subject.OwnFile)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new Fallocate(
        at, any.Of(FallocateMode.Grow, FallocateMode.KeepSize, FallocateMode.PunchHole, FallocateMode.PunchHole), any.Offset(), 1 + any.Offset());

    protected override Expected Run(ReferenceInode inode, Fallocate operation)
    {
        var (contents, end) = (inode.Contents, operation.Offset + operation.Length);
        return NotAFile(inode) ?? inode with
        {
            Contents = operation.Mode switch
            {
                FallocateMode.Grow => contents.Resize(Math.Max(contents.Size, end)),
                FallocateMode.PunchHole => contents.Write(operation.Offset, new byte[operation.Length]).Resize(contents.Size),
                _ => contents,
            },
        };
    }
}

internal sealed class ReadRule() : Rule<Read>(OpCode.Read, Subject.AnyFile)
{
    public const int BytesPerRead = 24;

    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        any.NowAndThenFrozen(new Read(at, any.Offset(), BytesPerRead), inode);

    protected override Expected Run(ReferenceInode inode, Read operation) => NotAFile(inode) ?? inode;

    protected override bool Fits(ReferenceInode inode, Read operation, FsReply reply) => inode.Fits(reply.Attributes)
        && (inode.HasHeldWrites
            || operation.ResultOf(reply).Value!.Bytes.Span.SequenceEqual(inode.Contents.Read(operation.Offset, operation.Length)));
}

internal sealed class GetFingerprintRule() : Rule<GetFingerprint>(OpCode.Fingerprint, Subject.AnyFile)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => any.NowAndThenFrozen(new GetFingerprint(at), inode);

    protected override Expected Run(ReferenceInode inode, GetFingerprint operation) => NotAFile(inode) ?? inode;

    protected override bool Fits(ReferenceInode inode, GetFingerprint operation, FsReply reply) => inode.Fits(reply.Attributes)
        && (inode.HasHeldWrites || operation.ResultOf(reply).Value!.Hash.Span.SequenceEqual(inode.Contents.Fingerprint()));
}

internal sealed class SeekRule() : Rule<Seek>(OpCode.Seek, Subject.AnyFile)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        any.NowAndThenFrozen(new Seek(at, any.Offset() + any.Of(0, 0, Limits.BlockBytes - 6), FindsHole: any.Chance(0.5)), inode);

    protected override Expected Run(ReferenceInode inode, Seek operation) =>
        NotAFile(inode) ?? (inode.HasHeldWrites || Find(inode.Contents, operation) is not null ? inode : Errno.ENXIO);

    protected override bool Fits(ReferenceInode inode, Seek operation, FsReply reply) =>
        inode.HasHeldWrites || operation.ResultOf(reply).Value!.Offset == Find(inode.Contents, operation);

    private static long? Find(ReferenceContents contents, Seek operation)
    {
        var blocks = contents.Blocks().ToHashSet();
        for (long at = operation.Offset; at < contents.Size; at = ((at / Limits.BlockBytes) + 1) * Limits.BlockBytes)
        {
            if (blocks.Contains(at / Limits.BlockBytes) != operation.FindsHole)
            {
                return at;
            }
        }

        return operation.FindsHole && operation.Offset < contents.Size ? contents.Size : null;
    }
}

/// <summary>What a sync promises of held writes is checked by <see cref="ContentHistory"/>.</summary>
internal sealed class FsyncRule() : Rule<Fsync>(OpCode.Sync, Subject.OwnFile)
{
    public override Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) => new Fsync(at);
}
