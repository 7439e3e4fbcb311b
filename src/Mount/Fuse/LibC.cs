using System.Runtime.InteropServices;

namespace Bwmms.Mount;

internal static partial class LibC
{
    private const string Library = "libc";

    [LibraryImport(Library, EntryPoint = "geteuid")]
    public static partial uint UserId();

    [LibraryImport(Library, EntryPoint = "getegid")]
    public static partial uint GroupId();

    [LibraryImport(Library, EntryPoint = "fcntl")]
    public static partial int Control(int descriptor, ControlCommand command, int argument);

    [LibraryImport(Library, EntryPoint = "poll")]
    public static partial int Poll(ref PollDescriptor descriptor, nuint count, int timeoutMs);

    [LibraryImport(Library, EntryPoint = "open", StringMarshalling = StringMarshalling.Utf8, SetLastError = true)]
    public static partial int Open(string path, OpenFlags flags);

    [LibraryImport(Library, EntryPoint = "read", SetLastError = true)]
    public static partial nint Read(int descriptor, Span<byte> buffer, nuint count);

    [LibraryImport(Library, EntryPoint = "writev", SetLastError = true)]
    public static partial nint Write(int descriptor, ReadOnlySpan<IoVector> parts, int count);

    [LibraryImport(Library, EntryPoint = "syncfs")]
    public static partial int SyncFileSystem(int descriptor);

    [LibraryImport(Library, EntryPoint = "close")]
    public static partial int Close(int descriptor);

    [CName("pollfd")]
    internal record struct PollDescriptor(int Fd, PollEvents Events, PollEvents REvents = 0);

    [CName("iovec")]
    internal readonly record struct IoVector(nint IovBase, nint IovLen);
}
