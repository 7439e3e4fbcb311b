namespace Bwmms.Protocol;

/// <summary><c>open</c> with <c>O_CREAT | O_EXCL</c>, and <c>mknod</c>: makes an empty regular file, or a special file.</summary>
internal sealed record Create(WalkCursor Source) : MakeInode(Source)
{
    /// <summary>Null for a regular file.</summary>
    public InodeKind? SpecialKind { get; init; }

    /// <summary>The number of a device.</summary>
    public ulong Device { get; init; }

    /// <summary>It also does what <see cref="Open"/> does, which saves a request.</summary>
    public bool Opens { get; init; }

    public override OpCode Code => OpCode.Create;

    public override InodeKind NewKind => SpecialKind ?? InodeKind.File;

    private protected override WireArguments Arguments => new()
    {
        Flags = WireArguments.FlagIf(Opens, RequestFlags.Open),
        Changes = Initial,
        Packed = WireArguments.Pack(MaskedBits),
        File = SpecialKind is null && Device == 0 ? FileArguments.None : new() { Kind = SpecialKind ?? 0, Device = Device },
    };

    internal static Create From(FsRequest request) => new(request.Source)
    {
        Initial = request.Changes,
        MaskedBits = WireArguments.Unpack(request),
        SpecialKind = request.File.Kind == 0 ? null : request.File.Kind,
        Device = request.File.Device,
        Opens = request.Has(RequestFlags.Open),
    };

    private protected override Errno CheckArguments() => ArgumentChecks.Of(Initial).Then(
        SpecialKind is null or InodeKind.Fifo or InodeKind.CharacterDevice or InodeKind.BlockDevice or InodeKind.Socket ? Errno.Ok : Errno.EINVAL);
}
