namespace Bwmms.Protocol;

/// <summary>
/// Ends the claims on a file that nobody has renewed since the last sweep. It does nothing unless the file still has <paramref name="ClaimStamp"/>,
/// which the sender has watched for a whole grace period. Only servers may send it.
/// </summary>
internal sealed record Sweep(WalkCursor Source, long ClaimStamp) : PlainOperation(Source)
{
    public override OpCode Code => OpCode.Sweep;

    public override Effects Effects => Effects.Claims;

    public override LockMode Needs => LockMode.None;

    private protected override WireArguments Arguments => new() { File = new() { ClaimStamp = ClaimStamp } };

    internal static Sweep From(FsRequest request) => new(request.Source, request.File.ClaimStamp);
}
