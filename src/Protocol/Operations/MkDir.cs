namespace Bwmms.Protocol;

/// <summary><c>mkdir</c>.</summary>
internal sealed record MkDir(WalkCursor Source) : MakeInode(Source)
{
    public override OpCode Code => OpCode.MakeDirectory;

    public override InodeKind NewKind => InodeKind.Directory;

    private protected override WireArguments Arguments => new() { Changes = Initial, Packed = WireArguments.Pack(MaskedBits) };

    internal static MkDir From(FsRequest request) => new(request.Source) { Initial = request.Changes, MaskedBits = WireArguments.Unpack(request) };

    private protected override Errno CheckArguments() => ArgumentChecks.Of(Initial);
}
