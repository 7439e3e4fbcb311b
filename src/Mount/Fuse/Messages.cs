using System.Runtime.InteropServices;

namespace Bwmms.Mount;

// The structures of <linux/fuse.h>. Unlike libc's, they are the same on every architecture. Unused fields at the end are left to Size.
[CName("fuse_in_header")]
[StructLayout(LayoutKind.Sequential, Size = 40)]
internal readonly record struct InHeader(uint Len, FuseOpcode Opcode, ulong Unique, ulong NodeId, uint Uid, uint Gid, uint Pid);

[CName("fuse_out_header")]
internal readonly record struct OutHeader(uint Len, int Error, ulong Unique);

[CName("fuse_init_in")]
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal readonly record struct InitIn(uint Major, uint Minor, uint MaxReadAhead, uint Flags, uint Flags2);

[CName("fuse_init_out")]
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal readonly record struct InitOut(
    uint Major, uint Minor, uint MaxReadAhead, uint Flags, ushort MaxBackground, ushort CongestionThreshold, uint MaxWrite, uint TimeGran,
    ushort MaxPages, ushort MapAlignment, uint Flags2);

[CName("fuse_interrupt_in")]
internal readonly record struct InterruptIn(ulong Unique);

[CName("fuse_forget_in")]
internal readonly record struct ForgetIn(ulong NLookup);

[CName("fuse_batch_forget_in")]
internal readonly record struct BatchForgetIn(uint Count, uint Dummy);

[CName("fuse_forget_one")]
internal readonly record struct ForgetOne(ulong NodeId, ulong NLookup);

[CName("fuse_attr")]
internal readonly record struct FuseAttr(
    ulong Ino, long Size, long Blocks, long ATime, long MTime, long CTime, uint ATimeNsec, uint MTimeNsec, uint CTimeNsec, uint Mode, uint NLink,
    uint Uid, uint Gid, uint RDev, uint BlkSize, uint Flags = 0);

[CName("fuse_entry_out")]
internal readonly record struct EntryOut(
    ulong NodeId, ulong Generation, long EntryValid, long AttrValid, uint EntryValidNsec, uint AttrValidNsec, FuseAttr Attr);

[CName("fuse_attr_out")]
internal readonly record struct AttrOut(long AttrValid, uint AttrValidNsec, uint Dummy, FuseAttr Attr);

[CName("fuse_getattr_in")]
internal readonly record struct GetAttrIn(GetAttrFlags GetAttrFlags, uint Dummy, ulong Fh);

[CName("fuse_setattr_in")]
internal readonly record struct SetAttrIn(
    SetAttrFields Valid, uint Padding, ulong Fh, long Size, ulong LockOwner, long ATime, long MTime, long CTime, uint ATimeNsec, uint MTimeNsec,
    uint CTimeNsec, uint Mode, uint Unused4, uint Uid, uint Gid, uint Unused5);

[CName("fuse_mknod_in")]
internal readonly record struct MkNodIn(uint Mode, uint RDev, uint Umask, uint Padding);

[CName("fuse_mkdir_in")]
internal readonly record struct MkDirIn(uint Mode, uint Umask);

[CName("fuse_rename_in")]
internal readonly record struct RenameIn(ulong NewDir);

[CName("fuse_rename2_in")]
internal readonly record struct Rename2In(ulong NewDir, RenameFlags Flags = default, uint Padding = 0);

[CName("fuse_link_in")]
internal readonly record struct LinkIn(ulong OldNodeId);

[CName("fuse_open_in")]
internal readonly record struct OpenIn(OpenFlags Flags, uint OpenFlags);

[CName("fuse_create_in")]
internal readonly record struct CreateIn(OpenFlags Flags, uint Mode, uint Umask, uint OpenFlags);

[CName("fuse_open_out")]
[StructLayout(LayoutKind.Sequential, Size = 16)]
internal readonly record struct OpenOut(ulong Fh, OpenReplyFlags OpenFlags = default);

[CName("fuse_read_in")]
[StructLayout(LayoutKind.Sequential, Size = 40)]
internal readonly record struct ReadIn(ulong Fh, long Offset, int Size);

[CName("fuse_write_in")]
internal readonly record struct WriteIn(ulong Fh, long Offset, int Size, WriteFlags WriteFlags, ulong LockOwner, OpenFlags Flags, uint Padding);

[CName("fuse_write_out")]
internal readonly record struct WriteOut(int Size, uint Padding = 0);

[CName("fuse_flush_in")]
internal readonly record struct FlushIn(ulong Fh, uint Unused, uint Padding, ulong LockOwner);

[CName("fuse_release_in")]
internal readonly record struct ReleaseIn(ulong Fh, OpenFlags Flags, uint ReleaseFlags, ulong LockOwner);

[CName("fuse_fsync_in")]
[StructLayout(LayoutKind.Sequential, Size = 16)]
internal readonly record struct FsyncIn(ulong Fh);

[CName("fuse_fallocate_in")]
internal readonly record struct FallocateIn(ulong Fh, long Offset, long Length, uint Mode, uint Padding);

[CName("fuse_lseek_in")]
internal readonly record struct SeekIn(ulong Fh, long Offset, Whence Whence, uint Padding);

[CName("fuse_lseek_out")]
internal readonly record struct SeekOut(long Offset);

/// <summary>The start of an entry of a listing. Its name follows, padded to a multiple of 8 bytes.</summary>
[CName("fuse_dirent")]
internal readonly record struct Dirent(ulong Ino, long Off, int NameLen, uint Type);

[CName("fuse_kstatfs")]
[StructLayout(LayoutKind.Sequential, Size = 80)]
internal readonly record struct StatFsOut(long Blocks, long BFree, long BAvail, long Files, long FFree, uint BSize, uint NameLen, uint FrSize);

/// <summary>Without <see cref="InitFlags.SetXattrExt"/>, the kernel sends only the first two fields.</summary>
[CName("fuse_setxattr_in")]
internal readonly record struct SetXattrIn(int Size, XattrFlags Flags, SetXattrFlags SetXattrFlags, uint Padding);

[CName("fuse_getxattr_in")]
internal readonly record struct GetXattrIn(int Size, uint Padding);

[CName("fuse_getxattr_out")]
internal readonly record struct GetXattrOut(int Size, uint Padding = 0);

[CName("fuse_file_lock")]
internal readonly record struct FileLock(long Start, long End, LockType Type, uint Pid);

[CName("fuse_lk_in")]
internal readonly record struct LockIn(ulong Fh, ulong Owner, FileLock Lk, LockFlags LkFlags, uint Padding);

[CName("fuse_notify_inval_inode_out")]
internal readonly record struct InvalidateInodeOut(ulong Ino, long Off, long Len);

[CName("fuse_notify_inval_entry_out")]
internal readonly record struct InvalidateEntryOut(ulong Parent, int NameLen, InvalidateEntryFlags Flags);
