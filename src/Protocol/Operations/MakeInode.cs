namespace Bwmms.Protocol;

/// <summary>An operation that makes an inode under a new name, and gives its attributes. It fails if the name exists.</summary>
internal abstract record MakeInode(WalkCursor Source) : AttributesOperation(Source)
{
    /// <summary>The new inode's attributes, where they are not the defaults.</summary>
    public AttributeChanges Initial { get; init; }

    /// <summary>The bits that the caller's umask has taken from its mode. A directory with a default ACL gives them back.</summary>
    public uint MaskedBits { get; init; }

    public abstract InodeKind NewKind { get; }

    /// <summary>The new inode's mode, if <see cref="Initial"/> has none.</summary>
    public uint DefaultMode => NewKind switch { InodeKind.Directory => 0b111_101_101, InodeKind.Symlink => 0b111_111_111, _ => 0b110_100_100 };

    public sealed override Effects Effects => Effects.AddsName | (Initial.Size is null ? Effects.None : Effects.Contents);

    public sealed override LockMode Needs => LockMode.X;

    public sealed override bool StopsAtParent => true;
}
