namespace Bwmms.Protocol;

/// <summary>Says that a descriptor has been closed, so that the locks of <paramref name="Owner"/> may be about to end.</summary>
/// <remarks>
/// The locks of an open file end with its last descriptor. FUSE tells a mount of each close before it returns, but says that it was the last only
/// afterwards. So:
/// 1. Before <c>close</c> returns, the mount sends this, and the host remembers it for <see cref="Lasts"/>.
/// 2. Meanwhile the host marks each reply that has one of those locks in its way.
/// 3. Whoever gets such a reply asks again, until the lock has gone or the time is up.
///
/// It is only a hint, and is not stored. Without it a lock can be refused a moment too long, but never granted too early.
/// </remarks>
internal sealed record NoteClose(WalkCursor Source, AdvisoryLock Owner) : PlainOperation(Source)
{
    public static readonly TimeSpan Lasts = TimeSpan.FromMilliseconds(500);

    public override OpCode Code => OpCode.NoteClose;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { Packed = new WireWriter().Value(Owner).Written.ToArray() };

    public static FsReply Mark(FsReply reply, bool isHolderClosing) => reply with { HasMore = isHolderClosing };

    public static bool IsMarked(Message answer) => answer is FsReply { HasMore: true };

    internal static NoteClose From(FsRequest request)
    {
        var reader = new WireReader(request.Packed.Span);
        return new(request.Source, AdvisoryLock.Read(ref reader));
    }
}
