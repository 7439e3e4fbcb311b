namespace Bwmms.Protocol;

/// <summary>
/// Writes back the oldest changes in a client's change log, in order and as one transaction. It gets ENOLCK, and changes nothing, unless every
/// inode in <paramref name="Grants"/> still has that X grant.
/// </summary>
/// <remarks>
/// A new inode inherits the grant of the directory in which it is made. So the client has its X lock from the start, with no message.
/// </remarks>
/// <param name="Grants">Each inode that the changes touch and do not make, in the order of the keys. The first is the operation's source.</param>
/// <param name="Log">Oldest first.</param>
internal sealed record ApplyLog(IReadOnlyList<Holding> Grants, IReadOnlyList<LoggedChange> Log) : PlainOperation(Grants[0].Key)
{
    public const int MaxChanges = 2048;

    /// <summary>The most that the changes may weigh together, which keeps the request within a frame.</summary>
    public const int MaxBytes = 896 << 10;

    /// <summary>Bounds the transaction, since each chunk that a write touches is stored whole.</summary>
    public const int MaxChunks = 512;

    public override OpCode Code => OpCode.ApplyLog;

    public override Effects Effects => Effects.Attributes | Effects.Contents | Effects.AddsName | Effects.RemovesName;

    public override LockMode Needs => LockMode.None;

    public override Holding? WritesBackUnder => Grants[0];

    /// <summary>A log that has been applied is refused, since its times are no later than its inodes'.</summary>
    public override bool IsIdempotent => true;

    public override bool WaitsForSupport => true;

    private protected override WireArguments Arguments => new() { Packed = new WireWriter().List(Grants).List(Log).Written.ToArray() };

    internal static ApplyLog From(FsRequest request)
    {
        var reader = new WireReader(request.Packed.Span);
        return reader.List<Holding>() is [_, ..] grants ? new(grants, reader.List<LoggedChange>()) : throw new WireException("it has no grant");
    }

    private protected override Errno CheckArguments() =>
        Log.Count > MaxChanges || !Log.All(change => change.IsWellFormed) || Log.Sum(change => change.Chunks) > MaxChunks
        || Grants.Any(grant => grant is not { Grant: not 0, Key: { Generation: > 0, Version: 0 } })
        || Grants.Zip(Grants.Skip(1)).Any(pair => pair.First.Key >= pair.Second.Key)
            ? Errno.EINVAL
            : Errno.Ok;
}
