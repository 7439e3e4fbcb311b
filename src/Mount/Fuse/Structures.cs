using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Mount;

// The layouts are those of Linux on x86-64.
[StructLayout(LayoutKind.Explicit, Size = 144)]
internal struct StatBuffer
{
    public const uint PermissionBits = 0xFFF;
    public const int KindShift = 12;

    [FieldOffset(8)] public ulong Ino;
    [FieldOffset(16)] public ulong LinkCount;
    [FieldOffset(24)] public uint Mode;
    [FieldOffset(28)] public uint Uid;
    [FieldOffset(32)] public uint Gid;
    [FieldOffset(40)] public ulong Device;
    [FieldOffset(48)] public long Size;
    [FieldOffset(56)] public long BlockSize;
    [FieldOffset(64)] public long Blocks;
    [FieldOffset(72)] public TimeSpec AccessTime;
    [FieldOffset(88)] public TimeSpec ModifyTime;
    [FieldOffset(104)] public TimeSpec ChangeTime;

    public static StatBuffer Of(InodeAttributes attributes) => new()
    {
        Ino = attributes.Key.Ino,
        LinkCount = attributes.LinkCount,
        Mode = ((uint)attributes.Kind << KindShift) | attributes.Mode,
        Uid = attributes.Uid,
        Gid = attributes.Gid,
        Device = attributes.Device,
        Size = attributes.Size,
        BlockSize = 2 * Limits.ChunkBytes,
        Blocks = (attributes.Size + 511) / 512,
        AccessTime = TimeSpec.Of(attributes.AccessTimeNs),
        ModifyTime = TimeSpec.Of(attributes.ModifyTimeNs),
        ChangeTime = TimeSpec.Of(attributes.ChangeTimeNs),
    };

    /// <summary>The fields that a <c>FUSE_SET_ATTR_*</c> mask names. For "now" the kernel has filled in its time.</summary>
    public readonly AttributeChanges Changes(int mask) => new()
    {
        Mode = (mask & 1) == 0 ? null : Mode & PermissionBits,
        Uid = (mask & 2) == 0 ? null : Uid,
        Gid = (mask & 4) == 0 ? null : Gid,
        Size = (mask & 8) == 0 ? null : Size,
        AccessTimeNs = (mask & 16) == 0 ? null : AccessTime.TotalNs,
        ModifyTimeNs = (mask & 32) == 0 ? null : ModifyTime.TotalNs,
    };
}

internal readonly record struct TimeSpec(long Seconds, long Nanoseconds)
{
    private const long NsPerSecond = 1_000_000_000;

    public long TotalNs => long.CreateSaturating(((Int128)Seconds * NsPerSecond) + Nanoseconds);

    public static TimeSpec Of(long ns) => Math.DivRem(ns, NsPerSecond) is var (seconds, rest) && rest < 0
        ? new(seconds - 1, rest + NsPerSecond)
        : new(seconds, rest);
}

[StructLayout(LayoutKind.Sequential, Size = 112)]
internal readonly record struct StatVfs(
    long BlockSize, long FragmentSize, long Blocks, long FreeBlocks, long AvailableBlocks, long Files, long FreeFiles, long AvailableFiles,
    long Id, long Flags, long MaxNameBytes);

/// <summary><c>struct flock</c>, with its start already counted from the start of the file.</summary>
internal readonly record struct FileLock(short Type, short Whence, long Start, long Length, uint Pid)
{
    private const short Read = 0;
    private const short Write = 1;
    private const short Unlock = 2;

    public static FileLock Of(AdvisoryLock held) => new(
        held.Kind switch { AdvisoryKind.Shared => Read, AdvisoryKind.Exclusive => Write, _ => Unlock },
        Whence: 0, held.First, held.Last == long.MaxValue ? 0 : held.Last - held.First + 1, held.Pid);

    public AdvisoryLock For(ulong owner) => new(
        Client: 0, owner, IsFlock: false, Type switch { Read => AdvisoryKind.Shared, Write => AdvisoryKind.Exclusive, _ => AdvisoryKind.Unlock },
        Start, Length == 0 ? long.MaxValue : Start + Length - 1, Pid);
}

internal readonly record struct FuseEntry(ulong Node, ulong Generation, StatBuffer Attributes, double AttributeSeconds, double EntrySeconds);

/// <summary><c>struct fuse_file_info</c>.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal readonly record struct FuseFile(OpenFlags Flags, FileBits Bits, ulong Padding, ulong Handle, ulong LockOwner);

[Flags]
internal enum OpenFlags
{
    WriteOnly = 1,
    ReadWrite = 2,
    Exclusive = 0x80,
    Append = 0x400,
}

[Flags]
internal enum FileBits : uint
{
    None = 0,
    IsPageWriteBack = 1,
    DirectIo = 2,
    KeepCache = 4,
    ReleasesFlock = 32,
}

/// <summary>The start of <c>struct fuse_conn_info</c>.</summary>
internal record struct FuseConnection(
    uint Major, uint Minor, uint MaxWrite, uint MaxRead, uint MaxReadAhead, Capabilities Capable, Capabilities Wanted, uint MaxBackground);

[Flags]
internal enum Capabilities : uint
{
    AsyncRead = 1 << 0,
    PosixLocks = 1 << 1,
    FlockLocks = 1 << 10,
    AutoInvalidateData = 1 << 12,
    AsyncDirectIo = 1 << 15,
    ParallelDirectoryOperations = 1 << 18,
}

internal readonly record struct Caller(uint Uid, uint Gid, uint Pid);

internal readonly record struct FuseArguments(int Count, nint Values, int IsAllocated);

[StructLayout(LayoutKind.Sequential, Size = 64)]
internal readonly record struct FuseBuffer(nuint Size, int Flags, nint Memory);
