namespace Bwmms.Mount;

/// <summary>The requests that a mount serves. The kernel gets ENOSYS for any other.</summary>
[CName("FUSE_")]
internal enum FuseOpcode : uint
{
    Lookup = 1,
    Forget = 2,
    GetAttr = 3,
    SetAttr = 4,
    ReadLink = 5,
    Symlink = 6,
    MkNod = 8,
    MkDir = 9,
    Unlink = 10,
    RmDir = 11,
    Rename = 12,
    Link = 13,
    Open = 14,
    Read = 15,
    Write = 16,
    StatFs = 17,
    Release = 18,
    Fsync = 20,
    SetXattr = 21,
    GetXattr = 22,
    ListXattr = 23,
    RemoveXattr = 24,
    Flush = 25,
    Init = 26,
    OpenDir = 27,
    ReadDir = 28,
    ReleaseDir = 29,
    FsyncDir = 30,
    GetLk = 31,
    SetLk = 32,
    SetLkW = 33,
    Create = 35,
    Interrupt = 36,
    BatchForget = 42,
    Fallocate = 43,
    Rename2 = 45,
    Lseek = 46,
    TmpFile = 51,
}

[CName("FUSE_NOTIFY_")]
internal enum Notification
{
    InvalInode = 2,
    InvalEntry = 3,
}

/// <summary>The kernel's features that a mount asks for. Truncating on open and clearing set-id bits are left to the kernel.</summary>
[Flags]
[CName("FUSE_")]
internal enum InitFlags : ulong
{
    AsyncRead = 1 << 0,
    PosixLocks = 1 << 1,
    ExportSupport = 1 << 4,
    BigWrites = 1 << 5,
    DontMask = 1 << 6,
    FlockLocks = 1 << 10,
    AutoInvalData = 1 << 12,
    AsyncDio = 1 << 15,
    ParallelDirOps = 1 << 18,
    PosixAcl = 1 << 20,
    MaxPages = 1 << 22,
    SetXattrExt = 1 << 29,
    InitExt = 1 << 30,
    DirectIoAllowMmap = 1UL << 36,
}

[Flags]
[CName("FUSE_GETATTR_")]
internal enum GetAttrFlags : uint
{
    /// <summary>The kernel asks on behalf of an open file, before it reads, writes or seeks.</summary>
    Fh = 1,
}

[Flags]
[CName("FATTR_")]
internal enum SetAttrFields : uint
{
    Mode = 1,
    Uid = 2,
    Gid = 4,
    Size = 8,
    ATime = 16,
    MTime = 32,
}

/// <summary>These are the same on x86-64 and arm64. <c>O_DIRECTORY</c>, <c>O_NOFOLLOW</c>, <c>O_DIRECT</c> and <c>O_TMPFILE</c> are not.</summary>
[Flags]
[CName("O_")]
internal enum OpenFlags
{
    WrOnly = 1,
    RdWr = 2,
    Excl = 0x80,
    Append = 0x400,
    NonBlock = 0x800,
    DSync = 0x1000,
    CloExec = 0x80000,
}

[Flags]
[CName("FOPEN_")]
internal enum OpenReplyFlags : uint
{
    DirectIo = 1,
    KeepCache = 2,
}

[Flags]
[CName("FUSE_WRITE_")]
internal enum WriteFlags : uint
{
    /// <summary>The kernel is writing out a page that was changed through a mapping.</summary>
    Cache = 1,
}

[Flags]
[CName("RENAME_")]
internal enum RenameFlags : uint
{
    NoReplace = 1,
    Exchange = 2,
    Whiteout = 4,
}

[Flags]
[CName("XATTR_")]
internal enum XattrFlags : uint
{
    Create = 1,
    Replace = 2,
}

[Flags]
[CName("FUSE_SETXATTR_")]
internal enum SetXattrFlags : uint
{
    AclKillSgid = 1,
}

/// <summary>The kernel does the other kinds of seek by itself.</summary>
[CName("SEEK_")]
internal enum Whence : uint
{
    Data = 3,
    Hole = 4,
}

[CName("F_")]
internal enum LockType : uint
{
    RdLck = 0,
    WrLck = 1,
    UnLck = 2,
}

[Flags]
[CName("FUSE_LK_")]
internal enum LockFlags : uint
{
    Flock = 1,
}

[Flags]
[CName("FUSE_")]
internal enum InvalidateEntryFlags : uint
{
    ExpireOnly = 1,
}

[CName("F_")]
internal enum ControlCommand
{
    GetFl = 3,
    SetFl = 4,
}

[Flags]
[CName("POLL")]
internal enum PollEvents : short
{
    In = 1,
}

/// <summary>The errors that only a mount meets, and that <see cref="Protocol.Errno"/> does not have.</summary>
[CName("")]
internal enum MountErrno
{
    ENOSYS = 38,
    ENOTCONN = 107,
}
