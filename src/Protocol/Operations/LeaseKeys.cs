namespace Bwmms.Protocol;

/// <summary>
/// Sets keys aside for the inodes that a client will make in its change log, near the directory <paramref name="Source"/>. Nothing is stored,
/// and keys that are never used are lost, which 64-bit numbers can afford. So it is no change, and may be repeated.
/// </summary>
internal sealed record LeaseKeys(WalkCursor Source, uint Count) : Operation<IReadOnlyList<InodeKey>>(Source)
{
    public const int MaxCount = 4096;

    public override OpCode Code => OpCode.LeaseKeys;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { Packed = WireArguments.Pack(Count) };

    public override FsReply Reply(IReadOnlyList<InodeKey> result) =>
        new(Errno.Ok) { Entries = [.. result.Select(key => new ListedName(default, key, default))] };

    internal static LeaseKeys From(FsRequest request) => new(request.Source, WireArguments.Unpack(request));

    private protected override Errno CheckArguments() => Count is 0 or > MaxCount ? Errno.EINVAL : Errno.Ok;

    private protected override IReadOnlyList<InodeKey> ReadResult(FsReply reply) => [.. reply.Entries.Select(entry => entry.Key)];
}
