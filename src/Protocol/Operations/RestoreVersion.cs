namespace Bwmms.Protocol;

/// <summary>Gives a file the contents of its <see cref="Operation.Version"/>, atomically. The version stays.</summary>
internal sealed record RestoreVersion(WalkCursor Source) : AttributesOperation(Source)
{
    public override OpCode Code => OpCode.RestoreVersion;

    public override Effects Effects => Effects.Contents;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments => WireArguments.EmptyFile;
}
