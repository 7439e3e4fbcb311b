using System.Runtime.InteropServices;

namespace Bwmms.Storage;

/// <summary>
/// A file's device and inode number, which tell it from another file that has taken its name. They are read without opening the file,
/// because closing any descriptor of a database drops every POSIX lock that SQLite holds on it in this process.
/// </summary>
internal readonly partial record struct FileIdentity(ulong Device, ulong Inode)
{
    private const int WorkingDirectory = -100;
    private const uint WantInode = 0x100;

    // The layout of struct statx, which is the same on every processor.
    private const int StatxBytes = 256;
    private const int InodeOffset = 32;
    private const int DeviceOffset = 136;

    private static readonly bool HasStatx = OperatingSystem.IsLinux()
        && NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "statx", out _)
        && Statx(WorkingDirectory, "/", 0, WantInode, new byte[StatxBytes]) == 0;

    /// <summary>Null if there is no such file. Without <c>statx</c>, all existing files have the same identity.</summary>
    public static FileIdentity? Of(string path)
    {
        Span<byte> status = stackalloc byte[StatxBytes];
        return !HasStatx ? (File.Exists(path) ? default(FileIdentity) : null)
            : Statx(WorkingDirectory, path, 0, WantInode, status) != 0 ? null
            : new FileIdentity(MemoryMarshal.Read<ulong>(status[DeviceOffset..]), MemoryMarshal.Read<ulong>(status[InodeOffset..]));
    }

    [LibraryImport("libc", EntryPoint = "statx", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Statx(int directory, string path, int flags, uint mask, Span<byte> status);
}
