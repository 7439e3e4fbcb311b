namespace Bwmms.Mount;

internal static class Owner
{
    /// <summary>This process's user and group, for what it makes. Where there are none, that is root's.</summary>
    public static AttributeChanges Current => OperatingSystem.IsWindows() ? default : new() { Uid = LibC.UserId(), Gid = LibC.GroupId() };
}
