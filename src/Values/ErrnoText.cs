namespace Bwmms.Values;

internal static class ErrnoText
{
    public static string Describe(this Errno errno) => errno switch
    {
        Errno.Ok => "Success",
        Errno.EPERM => "Operation not permitted",
        Errno.ENOENT => "No such file or directory",
        Errno.EINTR => "Interrupted system call",
        Errno.EIO => "Input/output error",
        Errno.ENXIO => "No such device or address",
        Errno.EACCES => "Permission denied",
        Errno.EBUSY => "Device or resource busy",
        Errno.EEXIST => "File exists",
        Errno.ENOTDIR => "Not a directory",
        Errno.EISDIR => "Is a directory",
        Errno.EINVAL => "Invalid argument",
        Errno.ENOSPC => "No space left on device",
        Errno.ENAMETOOLONG => "File name too long",
        Errno.ENOTEMPTY => "Directory not empty",
        Errno.ELOOP => "Too many levels of symbolic links",
        Errno.EOPNOTSUPP => "Operation not supported",
        Errno.ETIMEDOUT => "Timed out",
        Errno.EHOSTUNREACH => "No server can be reached",
        Errno.ESTALE => "Stale file handle",
        Errno.EAGAIN => "Resource temporarily unavailable",
        Errno.EFBIG => "File too large",
        Errno.EROFS => "Read-only file system",
        Errno.ERANGE => "Numerical result out of range",
        Errno.ENOLCK => "No locks available",
        Errno.ENODATA => "No data available",
        _ => $"Error {(int)errno}",
    };
}
