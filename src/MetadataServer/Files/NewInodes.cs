using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Gives a new inode its times, its maker's attributes, and what it inherits from its directory.</summary>
internal static class NewInodes
{
    public static InodeRow For(MakeInode operation, InodeKey key, InodeRow directory, long nowNs)
    {
        var made = AttributeRules.Made(operation, key, directory.ToAttributes(), nowNs);
        var child = new InodeRow(key, made.Kind)
        {
            Parent = made.Parent,
            Device = made.Device,
            LinkText = (operation as Symlink)?.Text ?? default,
            MayBeOpen = operation is Create { SpecialKind: null, Opens: true },
        };
        return child.With(made).WithAclOf(directory, operation.MaskedBits);
    }

    public static InodeRow MadeIn(this InodeRow child, InodeRow directory, AttributeChanges initial, uint maskedBits, long nowNs) =>
        child.With(child.ToAttributes().MadeIn(directory.ToAttributes(), initial, nowNs)).WithAclOf(directory, maskedBits);

    private static InodeRow WithAclOf(this InodeRow child, InodeRow directory, uint maskedBits) =>
        !directory.Extras.IsEmpty && child.Kind != InodeKind.Symlink
        && PosixAcl.Parse(Extras.Of(directory).Attributes.Find(PosixAcl.DefaultName.Span)) is { } acl ? Inherit(child, acl, maskedBits) : child;

    /// <summary>A default ACL limits the mode in place of the umask, and becomes the child's access ACL. A directory also hands it on.</summary>
    private static InodeRow Inherit(InodeRow child, PosixAcl acl, uint maskedBits)
    {
        ExtendedAttribute[] access = acl.IsMinimal ? [] : [new(PosixAcl.AccessName, acl.Bytes)];
        var extras = Extras.Of(child) with { Attributes = child.IsDirectory ? [.. access, new(PosixAcl.DefaultName, acl.Bytes)] : access };
        return extras.Into(child) with { Mode = (child.Mode & ~PosixAcl.ModeBits) | ((child.Mode | maskedBits) & acl.Mode) };
    }
}
