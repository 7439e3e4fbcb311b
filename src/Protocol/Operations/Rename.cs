namespace Bwmms.Protocol;

/// <summary><c>renameat2</c>: moves the name <paramref name="Source"/> to <paramref name="Target"/>, atomically.</summary>
internal sealed record Rename(WalkCursor Source, WalkCursor Target) : PlainOperation(Source)
{
    public override WalkCursor Target { get; init; } = Target;

    /// <summary><c>RENAME_NOREPLACE</c>: fails if the target exists.</summary>
    public bool NoReplace { get; init; }

    /// <summary><c>RENAME_EXCHANGE</c>: swaps two names that exist.</summary>
    public bool Exchange { get; init; }

    /// <summary>
    /// <c>RENAME_WHITEOUT</c>, for overlayfs: the attributes of a character device 0:0 that is left under the old name.
    /// </summary>
    public AttributeChanges? Whiteout { get; init; }

    public override OpCode Code => OpCode.Rename;

    public override Effects Effects => Effects.RemovesName | Effects.AddsName;

    public override LockMode Needs => LockMode.X;

    public override bool HasTarget => true;

    public override bool StopsAtParent => true;

    private protected override WireArguments Arguments => new()
    {
        Flags = WireArguments.FlagIf(NoReplace, RequestFlags.NoReplace) | WireArguments.FlagIf(Exchange, RequestFlags.Exchange)
            | WireArguments.FlagIf(Whiteout is not null, RequestFlags.Whiteout),
        Changes = Whiteout ?? default,
    };

    internal static Rename From(FsRequest request) => new(request.Source, request.Target)
    {
        NoReplace = request.Has(RequestFlags.NoReplace),
        Exchange = request.Has(RequestFlags.Exchange),
        Whiteout = request.Has(RequestFlags.Whiteout) ? request.Changes : null,
    };

    private protected override Errno CheckArguments() =>
        Exchange && (NoReplace || Whiteout is not null) ? Errno.EINVAL : ArgumentChecks.Of(Whiteout ?? default);
}
