namespace Bwmms.Replay;

/// <summary>What the errnos in a trace say.</summary>
internal static class RecordedResult
{
    // The names that a call on a path can give on Linux. A list, so that a name that is cut short does not pass for another.
    private static readonly HashSet<string> Errnos =
    [
        .. """
        E2BIG EACCES EADDRINUSE EAGAIN EBADF EBADMSG EBUSY ECANCELED ECONNREFUSED ECONNRESET EDEADLK EDQUOT EEXIST EFAULT EFBIG EHOSTDOWN
        EHOSTUNREACH EILSEQ EINTR EINVAL EIO EISDIR EKEYEXPIRED ELIBBAD ELOOP EMFILE EMLINK ENAMETOOLONG ENETUNREACH ENFILE ENOATTR ENODATA
        ENODEV ENOENT ENOEXEC ENOKEY ENOLCK ENOLINK ENOMEDIUM ENOMEM ENOSPC ENOSYS ENOTCONN ENOTDIR ENOTEMPTY ENOTSUP ENOTTY ENXIO EOPNOTSUPP
        EOVERFLOW EPERM EPIPE EPROTO ERANGE EREMOTE EREMOTEIO EROFS ESPIPE ESRCH ESTALE ETIMEDOUT ETXTBSY EUCLEAN EWOULDBLOCK EXDEV
        """.Split((char[])[' ', '\n'], StringSplitOptions.TrimEntries),
    ];

    public static bool IsErrno(string name) => Errnos.Contains(name);

    /// <summary>
    /// What to record for a call. A null <paramref name="result"/> is a refusal for a cause other than names: a read has then still looked
    /// its path up, and has no result, but a change has done nothing, and gives null.
    /// </summary>
    public static string? For(Verb verb, string? result) => result ?? (new TraceOperation(verb, "").IsChange ? null : "");

    /// <summary>
    /// Whether the errno depends only on the names in the tree, so that a replay can give it too. EACCES, for example, does not.
    /// </summary>
    public static bool IsAboutNames(string errno) =>
        errno is "ENOENT" or "EEXIST" or "ENOTDIR" or "EISDIR" or "ENOTEMPTY" or "ELOOP" or "ENAMETOOLONG";
}
