using System.Runtime.InteropServices;
using System.Text;

namespace Bwmms.Tests;

/// <summary>The kernel's own answers, for paths under one temporary directory. Each call returns 0 or an errno.</summary>
internal sealed partial class LinuxDirectory(string root)
{
    private const int CurrentDirectory = -100;
    private const int NoFollow = 0x100;
    private const int OpenPath = 0x200000;
    private const int CrossesDevice = 18;

    public string Root => root;

    /// <summary>Whether <see cref="Escapes"/> can tell, which takes Linux 5.6.</summary>
    public bool IsUsable => OperatingSystem.IsLinux() && Escapes("..");

    /// <summary>True if dots or links would take the path out of the directory. Such a path is never used.</summary>
    public bool Escapes(string path)
    {
        const int OpenAt2 = 437, ResolveBeneath = 8, Again = 11;
        int directory = open(root, OpenPath, 0);
        int errno;
        do
        {
            errno = Closing((int)syscall(OpenAt2, directory, path, [OpenPath, 0, ResolveBeneath], 24));
        }
        while (errno == Again);

        _ = close(directory);
        return errno == CrossesDevice;
    }

    public (int Errno, ulong Ino, uint Mode, uint Links, long Size) Stat(string path, bool follow)
    {
        byte[] found = new byte[256];
        int errno = Errno(statx(CurrentDirectory, At(path), follow ? 0 : NoFollow, 0x7FF, found));
        return (errno, BitConverter.ToUInt64(found, 32), BitConverter.ToUInt16(found, 28), BitConverter.ToUInt32(found, 16),
            BitConverter.ToInt64(found, 40));
    }

    public (int Errno, string Text) ReadLink(string path)
    {
        byte[] text = new byte[4096];
        int length = (int)readlink(At(path), text, text.Length);
        return (Errno(length), Encoding.UTF8.GetString(text, 0, Math.Max(length, 0)));
    }

    public (int Errno, string[] Names) List(string path)
    {
        const int NameOffset = 19;
        nint stream = opendir(At(path));
        if (stream == 0)
        {
            return (Marshal.GetLastPInvokeError(), []);
        }

        List<string> names = [];
        for (nint entry; (entry = readdir(stream)) != 0;)
        {
            names.Add(Marshal.PtrToStringUTF8(entry + NameOffset)!);
        }

        _ = closedir(stream);
        return (0, [.. names.Except([".", ".."]).Order(StringComparer.Ordinal)]);
    }

    public int Create(string path) => Closing(open(At(path), 0xC1, 0b110_100_100)) is not 0 and var errno ? errno : Chmod(path, 0b110_100_100);

    public int MakeDirectory(string path) => Errno(mkdir(At(path), 0b111_101_101)) is not 0 and var errno ? errno : Chmod(path, 0b111_101_101);

    public int Chmod(string path, uint mode) => Errno(chmod(At(path), mode));

    public int Truncate(string path, long size) => Errno(truncate(At(path), size));

    public int Unlink(string path) => Errno(unlink(At(path)));

    public int RemoveDirectory(string path) => Errno(rmdir(At(path)));

    public int Rename(string from, string to, bool replace) =>
        Errno(renameat2(CurrentDirectory, At(from), CurrentDirectory, At(to), replace ? 0u : 1));

    public int Link(string from, string to) => Errno(link(At(from), At(to)));

    public int Symlink(string text, string path) => Errno(symlink(text, At(path)));

    private static int Errno(int result) => result < 0 ? Marshal.GetLastPInvokeError() : 0;

    private static int Closing(int descriptor) => descriptor < 0 ? Errno(descriptor) : close(descriptor);

    private string At(string path) => $"{root}/{path}";

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial long syscall(long number, int directory, string path, [In] ulong[] how, long size);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int open(string path, int flags, int mode);

    [LibraryImport("libc")]
    private static partial int close(int descriptor);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int statx(int directory, string path, int flags, uint mask, [Out] byte[] found);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial long readlink(string path, [Out] byte[] text, long size);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial nint opendir(string path);

    [LibraryImport("libc")]
    private static partial nint readdir(nint stream);

    [LibraryImport("libc")]
    private static partial int closedir(nint stream);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int mkdir(string path, uint mode);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int chmod(string path, uint mode);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int truncate(string path, long size);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int unlink(string path);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int rmdir(string path);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int renameat2(int fromDirectory, string from, int toDirectory, string to, uint flags);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int link(string from, string to);

    [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int symlink(string text, string path);
}
