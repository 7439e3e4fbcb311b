namespace Bwmms.Protocol;

/// <summary>
/// <c>open</c> with <c>O_TMPFILE</c>: makes an open file with no name, as if in the directory <paramref name="Source"/>, which does not change.
/// The file lasts while a client sends <see cref="RenewClaims"/>, unless a <see cref="Link"/> gives it a name.
/// </summary>
internal sealed record CreateUnnamed(WalkCursor Source) : AttributesOperation(Source)
{
    /// <inheritdoc cref="MakeInode.Initial"/>
    public AttributeChanges Initial { get; init; }

    /// <inheritdoc cref="MakeInode.MaskedBits"/>
    public uint MaskedBits { get; init; }

    public override OpCode Code => OpCode.CreateUnnamed;

    public override Effects Effects => Effects.Claims;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { Changes = Initial, Packed = WireArguments.Pack(MaskedBits) };

    internal static CreateUnnamed From(FsRequest request) =>
        new(request.Source) { Initial = request.Changes, MaskedBits = WireArguments.Unpack(request) };

    private protected override Errno CheckArguments() => ArgumentChecks.Of(Initial);
}
