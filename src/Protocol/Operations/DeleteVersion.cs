namespace Bwmms.Protocol;

/// <summary>Removes a file's <see cref="Operation.Version"/>. Its number is not used again.</summary>
internal sealed record DeleteVersion(WalkCursor Source) : AttributesOperation(Source)
{
    public override OpCode Code => OpCode.DeleteVersion;

    public override Effects Effects => Effects.Versions;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments => WireArguments.EmptyFile;
}
