using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>What an operation gives: an errno, the inode that it tells of, and for a change the tree after it.</summary>
internal readonly record struct Expected(Errno Errno, ReferenceInode? Inode = null, ReferenceTree? After = null)
{
    public static implicit operator Expected(Errno errno) => new(errno);

    public bool Explains(FsRequest request, FsReply reply) => Errno == reply.Errno && (Inode is null || request.Operation switch
    {
        OpCode.ReadLink => Inode.LinkText == Encoding.UTF8.GetString(reply.Data.Span),
        OpCode.ReadDirectory => reply.Entries.Select(entry => KeyValuePair.Create(Encoding.UTF8.GetString(entry.Name.Span), entry.Key))
            .SequenceEqual(Inode.Names.Take(FsRequest.MaxPageEntries)),
        OpCode.Read => FitsAttributes(reply)
            && (Inode.HasHeldWrites || reply.Data.Span.SequenceEqual(Inode.Contents.Read(request.File.Offset, request.File.Length))),
        OpCode.Fingerprint => FitsAttributes(reply) && (Inode.HasHeldWrites || reply.Data.Span.SequenceEqual(Inode.Contents.Fingerprint())),
        OpCode.ReadExtendedAttributes => Inode.Fits(reply.File.ExtendedAttributes),
        OpCode.ListVersions => Inode.Fits(reply.File.Versions),
        OpCode.CreateVersion => FitsAttributes(reply) && reply.File.Versions is [var made] && made.Number == Inode.LastVersion,
        OpCode.TestAdvisoryLock => reply.File.Conflicts is [var conflict]
            ? Inode.Locks.InTheWayOf(request.File.Lock).Contains(conflict)
            : !Inode.Locks.InTheWayOf(request.File.Lock).Any(),
        OpCode.Open or OpCode.SetAdvisoryLock or OpCode.Tend or OpCode.Sync or OpCode.ReadSpace => true,
        _ => FitsAttributes(reply),
    });

    private bool FitsAttributes(FsReply reply) => reply.Attributes is { } told && Inode!.Fits(told);
}
