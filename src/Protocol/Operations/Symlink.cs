namespace Bwmms.Protocol;

/// <summary><c>symlink</c>: makes a symbolic link that holds <paramref name="Text"/>.</summary>
internal sealed record Symlink(WalkCursor Source, ReadOnlyMemory<byte> Text) : MakeInode(Source)
{
    public override OpCode Code => OpCode.Symlink;

    public override InodeKind NewKind => InodeKind.Symlink;

    private protected override WireArguments Arguments => new() { Data = Text, Changes = Initial };

    internal static Symlink From(FsRequest request) => new(request.Source, request.Data) { Initial = request.Changes };

    private protected override Errno CheckArguments() =>
        ArgumentChecks.Of(Initial).Then(Text.IsEmpty ? Errno.ENOENT : ArgumentChecks.OfText(Text));
}
