namespace Bwmms.Protocol;

/// <summary>The checks of arguments that several operations have.</summary>
internal static class ArgumentChecks
{
    private const uint PermissionBits = 0xFFF;

    internal static Errno Of(AttributeChanges changes) =>
        changes.Size > Limits.MaxFileBytes ? Errno.EFBIG : changes.Mode > PermissionBits || changes.Size < 0 ? Errno.EINVAL : Errno.Ok;

    internal static Errno Of(AdvisoryLock wanted) => wanted.First < 0 || wanted.Last < wanted.First ? Errno.EINVAL : Errno.Ok;

    /// <summary>For what a system call takes as a C string.</summary>
    internal static Errno OfText(ReadOnlyMemory<byte> text) =>
        text.Span.Contains((byte)0) ? Errno.EINVAL : text.Length > Limits.MaxPathBytes ? Errno.ENAMETOOLONG : Errno.Ok;

    /// <summary>The first of two results that is an error.</summary>
    internal static Errno Then(this Errno first, Errno second) => first != Errno.Ok ? first : second;
}
