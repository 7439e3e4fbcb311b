namespace Bwmms.Protocol;

/// <summary>The result of an operation, with Linux's names and numbers.</summary>
public enum Errno
{
    /// <summary>Success.</summary>
    Ok = 0,

    /// <summary>The operation is not permitted.</summary>
    EPERM = 1,

    /// <summary>No such file or directory.</summary>
    ENOENT = 2,

    /// <summary>A signal ended the wait.</summary>
    EINTR = 4,

    /// <summary>The server or its store failed.</summary>
    EIO = 5,

    /// <summary>There is no data at or after the offset.</summary>
    ENXIO = 6,

    /// <summary>An advisory lock is in the way.</summary>
    EAGAIN = 11,

    /// <summary>The token is missing or wrong, or its role does not allow this.</summary>
    EACCES = 13,

    /// <summary>The root, <c>.</c> or <c>..</c> cannot be moved or removed.</summary>
    EBUSY = 16,

    /// <summary>The name exists.</summary>
    EEXIST = 17,

    /// <summary>Not a directory.</summary>
    ENOTDIR = 20,

    /// <summary>Is a directory.</summary>
    EISDIR = 21,

    /// <summary>An argument is invalid.</summary>
    EINVAL = 22,

    /// <summary>A file has at most 2^50 bytes.</summary>
    EFBIG = 27,

    /// <summary>The store is full.</summary>
    ENOSPC = 28,

    /// <summary>A frozen version cannot be changed.</summary>
    EROFS = 30,

    /// <summary>An extended attribute's name is empty or has more than 255 bytes.</summary>
    ERANGE = 34,

    /// <summary>A name has more than 255 bytes, or a path more than 4,095.</summary>
    ENAMETOOLONG = 36,

    /// <summary>The file has too many advisory locks, or a cache lock has been lost.</summary>
    ENOLCK = 37,

    /// <summary>The directory is not empty.</summary>
    ENOTEMPTY = 39,

    /// <summary>A path goes through more than 40 symbolic links.</summary>
    ELOOP = 40,

    /// <summary>No such extended attribute or version.</summary>
    ENODATA = 61,

    /// <summary>The server does not have this operation.</summary>
    EOPNOTSUPP = 95,

    /// <summary>No result came before the deadline. A change may or may not have been applied.</summary>
    ETIMEDOUT = 110,

    /// <summary>No server could be reached.</summary>
    EHOSTUNREACH = 113,

    /// <summary>The key names an inode that no longer exists.</summary>
    ESTALE = 116,
}
