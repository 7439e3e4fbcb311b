namespace Bwmms.Protocol;

/// <summary>
/// Sets an inode's access ACL and its mode together, or the default ACL that a directory hands to new inodes. With no
/// <paramref name="Value"/> it removes the ACL.
/// </summary>
internal sealed record SetAcl(WalkCursor Source, bool IsDefault, ReadOnlyMemory<byte> Value) : AttributesOperation(Source)
{
    /// <summary>The caller is not in the inode's group.</summary>
    public bool ClearsSetGid { get; init; }

    public override OpCode Code => OpCode.SetAcl;

    public override Effects Effects => Effects.Attributes | Effects.ExtendedAttributes;

    public override LockMode Needs => LockMode.X;

    private protected override WireArguments Arguments =>
        new() { Packed = new WireWriter().Flag(IsDefault).Bytes(Value.Span).Flag(ClearsSetGid).Written.ToArray() };

    internal static SetAcl From(FsRequest request)
    {
        var reader = new WireReader(request.Packed.Span);
        return new(request.Source, reader.Flag(), reader.Bytes()) { ClearsSetGid = reader.Flag() };
    }

    private protected override Errno CheckArguments() =>
        Value.IsEmpty ? Errno.Ok : PosixAcl.Parse(Value) is not { } acl ? Errno.EINVAL : acl.Entries > PosixAcl.MaxEntries ? Errno.ENOSPC : Errno.Ok;
}
