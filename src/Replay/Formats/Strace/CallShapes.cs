namespace Bwmms.Replay;

/// <summary>Which arguments of a call give a path: a descriptor (-1 for the working directory) and a string (-1 for none).</summary>
internal readonly record struct PathArguments(int Descriptor, int Text);

internal sealed record CallShape(Verb Verb, PathArguments Path, PathArguments? Target = null);

/// <summary>The system calls that become operations, as they are before their flags are read.</summary>
internal static class CallShapes
{
    private static readonly PathArguments First = new(-1, 0);
    private static readonly PathArguments FirstAt = new(0, 1);
    private static readonly PathArguments Descriptor = new(0, -1);

    public static Dictionary<string, CallShape> All { get; } = new (string Names, CallShape Shape)[]
    {
        ("open stat stat64 oldstat access statfs statfs64 execve chdir getxattr listxattr", new(Verb.Open, First)),
        ("openat openat2 newfstatat fstatat fstatat64 statx faccessat faccessat2 execveat getxattrat listxattrat", new(Verb.Open, FirstAt)),
        ("lstat lstat64 oldlstat lgetxattr llistxattr", new(Verb.Stat, First)),
        ("creat", new(Verb.Touch, First)),
        ("getdents getdents64", new(Verb.ReadDir, Descriptor)),
        ("readlink", new(Verb.ReadLink, First)),
        ("readlinkat", new(Verb.ReadLink, FirstAt)),
        ("chmod chown chown32 truncate truncate64 utime utimes setxattr removexattr", new(Verb.SetAttr, First)),
        ("fchmodat fchmodat2 fchownat futimesat utimensat utimensat_time64 setxattrat removexattrat", new(Verb.SetAttr, FirstAt)),
        ("fchmod fchown fchown32 ftruncate ftruncate64 fsetxattr fremovexattr", new(Verb.SetAttr, Descriptor)),
        ("lchown lchown32 lsetxattr lremovexattr", new(Verb.LSetAttr, First)),
        ("mknod", new(Verb.Create, First)),
        ("mknodat", new(Verb.Create, FirstAt)),
        ("mkdir", new(Verb.MkDir, First)),
        ("mkdirat", new(Verb.MkDir, FirstAt)),
        ("rmdir", new(Verb.RmDir, First)),
        ("unlink", new(Verb.Unlink, First)),
        ("unlinkat", new(Verb.Unlink, FirstAt)),
        ("rename", new(Verb.Rename, First, new(-1, 1))),
        ("renameat renameat2", new(Verb.Rename, FirstAt, new(2, 3))),
        ("link", new(Verb.Link, First, new(-1, 1))),
        ("linkat", new(Verb.Link, FirstAt, new(2, 3))),
        ("symlink", new(Verb.Symlink, new(-1, 1))),
        ("symlinkat", new(Verb.Symlink, new(1, 2))),
    }.SelectMany(row => row.Names.Split(' ').Select(name => (name, row.Shape))).ToDictionary();

    public static bool IsOpen(string name) => name is "open" or "openat" or "openat2" or "creat";

    /// <summary>The operation that a call stands for, given its flags and its result. Null if a replay cannot fail as it did.</summary>
    public static TraceOperation? Refine(StraceCall call, TraceOperation plain)
    {
        bool isOpen = IsOpen(call.Name);
        bool staysOnLink = call.Has("AT_SYMLINK_NOFOLLOW") || (isOpen && call.Has("O_NOFOLLOW"));
        var found = plain with { Verb = Verb.Stat, Result = TraceOperation.Ok };
        var operation = plain with { Result = call.Errno.Length == 0 ? TraceOperation.Ok : call.Errno };
        operation = plain.Verb switch
        {
            // These fail because the name is there.
            Verb.Open when isOpen && staysOnLink && call.Errno == "ELOOP" => found,
            Verb.Open when isOpen && call.Errno == "EISDIR" => found with { Path = AsDirectory(plain.Path) },
            Verb.Rename when call.Errno == "EEXIST" && call.Has("RENAME_NOREPLACE") => found with { Path = plain.Target, Target = "" },

            Verb.Open when isOpen && call.Has("O_CREAT") => operation with { Verb = call.Has("O_EXCL") ? Verb.Create : Verb.Touch },
            Verb.Open when staysOnLink && call.Errno == "ENOTDIR" && isOpen => found with { Result = "" },
            Verb.Open when call.Name == "chdir"
                || (isOpen && (call.Has("O_DIRECTORY") || call.Has("O_TMPFILE"))) => operation with { Path = AsDirectory(plain.Path) },
            Verb.Open or Verb.SetAttr when staysOnLink => operation with { Verb = plain.Verb == Verb.Open ? Verb.Stat : Verb.LSetAttr },
            Verb.Unlink when call.Has("AT_REMOVEDIR") => operation with { Verb = Verb.RmDir },
            _ => operation,
        };

        // A read that was refused for another cause, such as EACCES, has still walked its path.
        return operation.Result is "" or TraceOperation.Ok || RecordedResult.IsAboutNames(operation.Result)
            || (operation.Verb, call.Errno) is (Verb.ReadLink, "EINVAL") ? operation
            : operation.IsChange ? null
            : operation with { Result = "" };
    }

    private static string AsDirectory(string path) => path.EndsWith('/') ? path : path + "/";
}
