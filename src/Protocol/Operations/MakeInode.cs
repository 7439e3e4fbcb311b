namespace Bwmms.Protocol;

/// <summary>An operation that makes an inode under a new name, and gives its attributes. It fails if the name exists.</summary>
internal abstract record MakeInode(WalkCursor Source) : AttributesOperation(Source)
{
    /// <summary>The new inode's attributes, where they are not the defaults.</summary>
    public AttributeChanges Initial { get; init; }

    /// <summary>The bits that the caller's umask has taken from its mode. A directory with a default ACL gives them back.</summary>
    public uint MaskedBits { get; init; }

    public sealed override Effects Effects => Effects.AddsName | (Initial.Size is null ? Effects.None : Effects.Contents);

    public sealed override LockMode Needs => LockMode.X;

    public sealed override bool StopsAtParent => true;
}
