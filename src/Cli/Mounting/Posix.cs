using System.Runtime.InteropServices;

namespace Bwmms.Cli;

/// <summary>The calls that a daemon and a mount helper need, and .NET lacks. The constants are the same on x86-64 and arm64.</summary>
internal static partial class Posix
{
    public const int ReadAndWrite = 2;
    public const int AppendOrCreate = 0x1 | 0x40 | 0x400;
    public const int CloseOnExec = 0x80000;
    public const int SetDescriptorFlags = 2;
    public const int DescriptorClosesOnExec = 1;
    public const int Terminate = 15;

    private const string Library = "libc";

    public static string LastError => Marshal.GetLastPInvokeErrorMessage();

    [LibraryImport(Library, EntryPoint = "open", StringMarshalling = StringMarshalling.Utf8, SetLastError = true)]
    public static partial int Open(string path, int flags, int mode = 0);

    [LibraryImport(Library, EntryPoint = "dup2")]
    public static partial int Duplicate(int descriptor, int onto);

    [LibraryImport(Library, EntryPoint = "fcntl")]
    public static partial int Control(int descriptor, int command, int argument);

    [LibraryImport(Library, EntryPoint = "setsid")]
    public static partial int StartSession();

    [LibraryImport(Library, EntryPoint = "kill")]
    public static partial int Signal(int process, int signal);

    [LibraryImport(Library, EntryPoint = "mount", StringMarshalling = StringMarshalling.Utf8, SetLastError = true)]
    public static partial int Mount(string? source, string target, string? type, nuint flags, string? data);

    [LibraryImport(Library, EntryPoint = "openlog")]
    public static partial void OpenLog(nint name, int options, int facility);

    [LibraryImport(Library, EntryPoint = "syslog", StringMarshalling = StringMarshalling.Utf8)]
    public static partial void Log(int priority, string format, string text);
}
