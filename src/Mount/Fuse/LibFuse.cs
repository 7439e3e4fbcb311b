using System.Runtime.InteropServices;

namespace Bwmms.Mount;

/// <summary>The part of libfuse3 that mounts and unmounts, through <c>fusermount3</c> if need be. It sees none of the requests.</summary>
internal static unsafe partial class LibFuse
{
    private const string Library = "fuse3";

    // Version 3.17 changed the name, and kept what is used here.
    private static readonly nint Handle =
        NativeLibrary.TryLoad("libfuse3.so.3", out nint handle) || NativeLibrary.TryLoad("libfuse3.so.4", out handle) ? handle : 0;

    static LibFuse() => NativeLibrary.SetDllImportResolver(typeof(LibFuse).Assembly, (name, _, _) => name == Library ? Handle : 0);

    /// <summary>Why this machine cannot mount, or null if it can.</summary>
    public static string? Missing =>
        !OperatingSystem.IsLinux() || RuntimeInformation.ProcessArchitecture is not (Architecture.X64 or Architecture.Arm64)
            ? "a mount needs Linux on x86-64 or arm64"
        : Handle == 0 ? "libfuse3 is not installed: install the package fuse3 (apt install fuse3, or dnf install fuse3)"
        : !File.Exists("/dev/fuse") ? "there is no /dev/fuse: run 'modprobe fuse' or, for a container, pass --device /dev/fuse --cap-add SYS_ADMIN"
        : null;

    [LibraryImport(Library, EntryPoint = "fuse_session_new")]
    public static partial nint NewSession(FuseArguments* arguments, nint* operations, nuint size, nint userData);

    [LibraryImport(Library, EntryPoint = "fuse_opt_add_arg", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int AddArgument(FuseArguments* arguments, string argument);

    [LibraryImport(Library, EntryPoint = "fuse_opt_free_args")]
    public static partial void FreeArguments(FuseArguments* arguments);

    [LibraryImport(Library, EntryPoint = "fuse_session_mount", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Mount(nint session, string directory);

    [LibraryImport(Library, EntryPoint = "fuse_session_fd")]
    public static partial int DescriptorOf(nint session);

    [LibraryImport(Library, EntryPoint = "fuse_session_unmount")]
    public static partial void Unmount(nint session);
}

[CName("fuse_args")]
internal readonly record struct FuseArguments(int Argc, nint Argv, int Allocated);
