using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Gives a new inode its times, its maker's attributes, and what it inherits from its directory.</summary>
internal static class NewInodes
{
    public const uint SetGid = 0x400;

    public static InodeRow For(MakeInode operation, InodeKey key, InodeRow directory, long nowNs)
    {
        var child = operation switch
        {
            Create create => new InodeRow(key, create.NewKind) { Device = create.Device, MayBeOpen = create is { SpecialKind: null, Opens: true } },
            Symlink link => new InodeRow(key, link.NewKind) { LinkText = link.Text, Size = link.Text.Length },
            _ => new InodeRow(key, operation.NewKind) { Parent = directory.Key },
        };
        child = child with { Mode = operation.DefaultMode, LinkCount = child.IsDirectory ? 2u : 1 };
        return child.MadeIn(directory, operation.Initial, operation.MaskedBits, nowNs);
    }

    public static InodeRow MadeIn(this InodeRow child, InodeRow directory, AttributeChanges initial, uint maskedBits, long nowNs)
    {
        child = (child with { AccessTimeNs = nowNs, ModifyTimeNs = nowNs }).With(initial, nowNs);
        if ((directory.Mode & SetGid) != 0)
        {
            child = child with { Gid = directory.Gid, Mode = child.Mode | (child.IsDirectory ? SetGid : 0) };
        }

        return !directory.Extras.IsEmpty && child.Kind != InodeKind.Symlink
            && PosixAcl.Parse(Extras.Of(directory).Attributes.Find(PosixAcl.DefaultName.Span)) is { } acl ? Inherit(child, acl, maskedBits) : child;
    }

    /// <summary>A default ACL limits the mode in place of the umask, and becomes the child's access ACL. A directory also hands it on.</summary>
    private static InodeRow Inherit(InodeRow child, PosixAcl acl, uint maskedBits)
    {
        ExtendedAttribute[] access = acl.IsMinimal ? [] : [new(PosixAcl.AccessName, acl.Bytes)];
        var extras = Extras.Of(child) with { Attributes = child.IsDirectory ? [.. access, new(PosixAcl.DefaultName, acl.Bytes)] : access };
        return extras.Into(child) with { Mode = (child.Mode & ~PosixAcl.ModeBits) | ((child.Mode | maskedBits) & acl.Mode) };
    }
}
