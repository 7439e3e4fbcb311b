namespace Bwmms.Protocol;

/// <summary><c>lstat</c>, or <c>stat</c> if it follows links. With one name in its path it is a lookup, and with none a getattr.</summary>
internal sealed record Stat(WalkCursor Source) : AttributesOperation(Source)
{
    /// <summary>An edge passes it on and does not answer from its cache, so that the reply names the host.</summary>
    public bool IsFromHost { get; init; }

    public override OpCode Code => OpCode.Stat;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    private protected override WireArguments Arguments => IsFromHost ? new() { Flags = RequestFlags.FromHost } : WireArguments.None;

    internal static Stat From(FsRequest request) => new(request.Source) { IsFromHost = request.Has(RequestFlags.FromHost) };
}
