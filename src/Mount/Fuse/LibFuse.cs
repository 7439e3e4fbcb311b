using System.Runtime.InteropServices;

namespace Bwmms.Mount;

/// <summary>The part of libfuse3's low-level API that a mount uses.</summary>
internal static unsafe partial class LibFuse
{
    private const string Library = "fuse3";

    // Version 3.17 changed the name, and kept what is used here.
    private static readonly nint Handle =
        NativeLibrary.TryLoad("libfuse3.so.3", out nint handle) || NativeLibrary.TryLoad("libfuse3.so.4", out handle) ? handle : 0;

    static LibFuse() => NativeLibrary.SetDllImportResolver(typeof(LibFuse).Assembly, (name, _, _) => name == Library ? Handle : 0);

    /// <summary>Why this machine cannot mount, or null if it can.</summary>
    public static string? Missing =>
        !OperatingSystem.IsLinux() || RuntimeInformation.ProcessArchitecture != Architecture.X64 ? "a mount needs Linux on x86-64"
        : Handle == 0 ? "libfuse3 is not installed: install the package fuse3 (apt install fuse3, or dnf install fuse3)"
        : !File.Exists("/dev/fuse") ? "there is no /dev/fuse: run 'modprobe fuse' or, for a container, pass --device /dev/fuse --cap-add SYS_ADMIN"
        : null;

    /// <summary>From version 3.13.</summary>
    public static bool CanExpireEntries { get; } = Handle != 0 && NativeLibrary.TryGetExport(Handle, "fuse_lowlevel_notify_expire_entry", out _);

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

    [LibraryImport(Library, EntryPoint = "fuse_session_receive_buf")]
    public static partial int Receive(nint session, FuseBuffer* buffer);

    [LibraryImport(Library, EntryPoint = "fuse_session_process_buf")]
    public static partial void Process(nint session, FuseBuffer* buffer);

    [LibraryImport(Library, EntryPoint = "fuse_session_unmount")]
    public static partial void Unmount(nint session);

    [LibraryImport(Library, EntryPoint = "fuse_req_ctx")]
    public static partial Caller* CallerOf(nint request);

    [LibraryImport(Library, EntryPoint = "fuse_req_interrupted")]
    public static partial int IsInterrupted(nint request);

    [LibraryImport(Library, EntryPoint = "fuse_reply_err")]
    public static partial int ReplyError(nint request, int errno);

    [LibraryImport(Library, EntryPoint = "fuse_reply_none")]
    public static partial void ReplyNone(nint request);

    [LibraryImport(Library, EntryPoint = "fuse_reply_entry")]
    public static partial int ReplyEntry(nint request, in FuseEntry entry);

    [LibraryImport(Library, EntryPoint = "fuse_reply_create")]
    public static partial int ReplyCreate(nint request, in FuseEntry entry, in FuseFile file);

    [LibraryImport(Library, EntryPoint = "fuse_reply_attr")]
    public static partial int ReplyAttributes(nint request, in StatBuffer attributes, double seconds);

    [LibraryImport(Library, EntryPoint = "fuse_reply_open")]
    public static partial int ReplyOpen(nint request, in FuseFile file);

    [LibraryImport(Library, EntryPoint = "fuse_reply_write")]
    public static partial int ReplyWrite(nint request, nuint count);

    [LibraryImport(Library, EntryPoint = "fuse_reply_buf")]
    public static partial int ReplyBytes(nint request, ReadOnlySpan<byte> bytes, nuint count);

    [LibraryImport(Library, EntryPoint = "fuse_reply_statfs")]
    public static partial int ReplySpace(nint request, in StatVfs space);

    [LibraryImport(Library, EntryPoint = "fuse_reply_xattr")]
    public static partial int ReplySize(nint request, nuint count);

    [LibraryImport(Library, EntryPoint = "fuse_reply_lock")]
    public static partial int ReplyLock(nint request, in FileLock found);

    [LibraryImport(Library, EntryPoint = "fuse_add_direntry")]
    public static partial nuint AddEntry(nint request, Span<byte> buffer, nuint size, ReadOnlySpan<byte> name, in StatBuffer attributes, long next);

    [LibraryImport(Library, EntryPoint = "fuse_lowlevel_notify_inval_inode")]
    public static partial int InvalidateInode(nint session, ulong node, long offset, long length);

    [LibraryImport(Library, EntryPoint = "fuse_lowlevel_notify_expire_entry")]
    public static partial int ExpireEntry(nint session, ulong parent, ReadOnlySpan<byte> name, nuint length, int flags);
}
