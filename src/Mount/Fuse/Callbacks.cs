using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>What libfuse calls, on the session's thread. Each copies its arguments, which last only for the call, and hands over.</summary>
[SuppressMessage("Style", "IDE0060", Justification = "The parameters are libfuse's.")]
internal static unsafe class Callbacks
{
    private const int Slots = 41;
    private const uint MaxBackground = 64;

    [ThreadStatic]
    private static MountedFileSystem? t_fs;

    public static void ServeOnThisThread(MountedFileSystem fs) => t_fs = fs;

    /// <summary><c>struct fuse_lowlevel_ops</c>. The kernel gets ENOSYS for what is left out.</summary>
    public static nint[] Table()
    {
        nint[] table = new nint[Slots];
        table[0] = (nint)(delegate* unmanaged<nint, FuseConnection*, void>)&Init;
        table[2] = (nint)(delegate* unmanaged<nint, ulong, byte*, void>)&Lookup;
        table[3] = (nint)(delegate* unmanaged<nint, ulong, ulong, void>)&Forget;
        table[4] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, void>)&GetAttributes;
        table[5] = (nint)(delegate* unmanaged<nint, ulong, StatBuffer*, int, FuseFile*, void>)&SetAttributes;
        table[6] = (nint)(delegate* unmanaged<nint, ulong, void>)&ReadLink;
        table[7] = (nint)(delegate* unmanaged<nint, ulong, byte*, uint, ulong, void>)&MakeNode;
        table[8] = (nint)(delegate* unmanaged<nint, ulong, byte*, uint, void>)&MakeDirectory;
        table[9] = (nint)(delegate* unmanaged<nint, ulong, byte*, void>)&Unlink;
        table[10] = (nint)(delegate* unmanaged<nint, ulong, byte*, void>)&RemoveDirectory;
        table[11] = (nint)(delegate* unmanaged<nint, byte*, ulong, byte*, void>)&Symlink;
        table[12] = (nint)(delegate* unmanaged<nint, ulong, byte*, ulong, byte*, uint, void>)&Rename;
        table[13] = (nint)(delegate* unmanaged<nint, ulong, ulong, byte*, void>)&Link;
        table[14] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, void>)&Open;
        table[15] = (nint)(delegate* unmanaged<nint, ulong, nuint, long, FuseFile*, void>)&Read;
        table[16] = (nint)(delegate* unmanaged<nint, ulong, byte*, nuint, long, FuseFile*, void>)&Write;
        table[17] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, void>)&Flush;
        table[18] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, void>)&Release;
        table[19] = (nint)(delegate* unmanaged<nint, ulong, int, FuseFile*, void>)&Sync;
        table[20] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, void>)&OpenDirectory;
        table[21] = (nint)(delegate* unmanaged<nint, ulong, nuint, long, FuseFile*, void>)&ReadDirectory;
        table[22] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, void>)&ReleaseDirectory;
        table[24] = (nint)(delegate* unmanaged<nint, ulong, void>)&ReadSpace;
        table[25] = (nint)(delegate* unmanaged<nint, ulong, byte*, byte*, nuint, int, void>)&SetExtended;
        table[26] = (nint)(delegate* unmanaged<nint, ulong, byte*, nuint, void>)&GetExtended;
        table[27] = (nint)(delegate* unmanaged<nint, ulong, nuint, void>)&ListExtended;
        table[28] = (nint)(delegate* unmanaged<nint, ulong, byte*, void>)&RemoveExtended;
        table[30] = (nint)(delegate* unmanaged<nint, ulong, byte*, uint, FuseFile*, void>)&Create;
        table[31] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, FileLock*, void>)&TestLock;
        table[32] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, FileLock*, int, void>)&SetLock;
        table[39] = (nint)(delegate* unmanaged<nint, ulong, FuseFile*, int, void>)&Flock;
        table[40] = (nint)(delegate* unmanaged<nint, ulong, uint, long, long, FuseFile*, void>)&Allocate;
        return table;
    }

    private static byte[] Bytes(byte* text) => MemoryMarshal.CreateReadOnlySpanFromNullTerminated(text).ToArray();

    private static byte[] Bytes(byte* bytes, nuint count) => new ReadOnlySpan<byte>(bytes, (int)count).ToArray();

    private static void Run(nint request, Func<MountedFileSystem, FuseRequest, ValueTask> work) => t_fs!.Run(new FuseRequest(request), work);

    private static void Run<T>(nint request, T copied, Func<MountedFileSystem, FuseRequest, T, ValueTask> work) =>
        Run(request, (fs, r) => work(fs, r, copied));

    /// <summary>Truncating on open and clearing set-id bits are left to the kernel, which then asks for them as changes.</summary>
    [UnmanagedCallersOnly]
    private static void Init(nint userData, FuseConnection* connection) => *connection = *connection with
    {
        Wanted = connection->Capable & Enum.GetValues<Capabilities>().Aggregate((all, next) => all | next),
        MaxWrite = Math.Min(connection->MaxWrite, Limits.MaxIoBytes),
        MaxBackground = MaxBackground,
    };

    [UnmanagedCallersOnly]
    private static void Forget(nint request, ulong node, ulong lookups)
    {
        LibFuse.ReplyNone(request);
        t_fs!.Forget(node, lookups);
    }

    [UnmanagedCallersOnly]
    private static void Lookup(nint request, ulong parent, byte* name) =>
        Run(request, Bytes(name), (fs, r, a) => fs.Names.LookUpAsync(r, parent, a));

    [UnmanagedCallersOnly]
    private static void GetAttributes(nint request, ulong node, FuseFile* file) =>
        Run(request, (fs, r) => fs.Attributes.GetAsync(r, node));

    [UnmanagedCallersOnly]
    private static void SetAttributes(nint request, ulong node, StatBuffer* attributes, int mask, FuseFile* file) =>
        Run(request, attributes->Changes(mask), (fs, r, a) => fs.Attributes.SetAsync(r, node, a));

    [UnmanagedCallersOnly]
    private static void ReadLink(nint request, ulong node) =>
        Run(request, (fs, r) => fs.Attributes.ReadLinkAsync(r, node));

    [UnmanagedCallersOnly]
    private static void MakeNode(nint request, ulong parent, byte* name, uint mode, ulong device) =>
        Run(request, Bytes(name), (fs, r, a) => fs.Names.MakeNodeAsync(r, parent, a, mode, device));

    [UnmanagedCallersOnly]
    private static void MakeDirectory(nint request, ulong parent, byte* name, uint mode) =>
        Run(request, Bytes(name), (fs, r, a) => fs.Names.MakeDirectoryAsync(r, parent, a, mode));

    [UnmanagedCallersOnly]
    private static void Unlink(nint request, ulong parent, byte* name) =>
        Run(request, Bytes(name), (fs, r, a) => fs.AnswerAsync(r, new Unlink(fs.At(parent, a))));

    [UnmanagedCallersOnly]
    private static void RemoveDirectory(nint request, ulong parent, byte* name) =>
        Run(request, Bytes(name), (fs, r, a) => fs.AnswerAsync(r, new RmDir(fs.At(parent, a))));

    [UnmanagedCallersOnly]
    private static void Symlink(nint request, byte* text, ulong parent, byte* name) =>
        Run(request, (Name: Bytes(name), Text: Bytes(text)), (fs, r, a) => fs.Names.SymlinkAsync(r, parent, a.Name, a.Text));

    [UnmanagedCallersOnly]
    private static void Rename(nint request, ulong parent, byte* name, ulong newParent, byte* newName, uint flags) =>
        Run(request, (Old: Bytes(name), New: Bytes(newName)), (fs, r, a) => fs.Names.RenameAsync(r, parent, a.Old, newParent, a.New, flags));

    [UnmanagedCallersOnly]
    private static void Link(nint request, ulong node, ulong parent, byte* name) =>
        Run(request, Bytes(name), (fs, r, a) => fs.Names.LinkAsync(r, node, parent, a));

    [UnmanagedCallersOnly]
    private static void Open(nint request, ulong node, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Files.OpenAsync(r, node, a));

    [UnmanagedCallersOnly]
    private static void Read(nint request, ulong node, nuint size, long offset, FuseFile* file) =>
        Run(request, (fs, r) => fs.Files.ReadAsync(r, node, offset, (int)size));

    [UnmanagedCallersOnly]
    private static void Write(nint request, ulong node, byte* bytes, nuint size, long offset, FuseFile* file) =>
        Run(request, (File: *file, Bytes: Bytes(bytes, size)), (fs, r, a) => fs.Files.WriteAsync(r, node, a.File, offset, a.Bytes));

    [UnmanagedCallersOnly]
    private static void Flush(nint request, ulong node, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Files.FlushAsync(r, a));

    [UnmanagedCallersOnly]
    private static void Release(nint request, ulong node, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Files.ReleaseAsync(r, a));

    [UnmanagedCallersOnly]
    private static void Sync(nint request, ulong node, int onlyData, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Files.SyncAsync(r, a));

    [UnmanagedCallersOnly]
    private static void OpenDirectory(nint request, ulong node, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Listings.OpenAsync(r, a));

    [UnmanagedCallersOnly]
    private static void ReadDirectory(nint request, ulong node, nuint size, long offset, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Listings.ReadAsync(r, node, a, offset, (int)size));

    [UnmanagedCallersOnly]
    private static void ReleaseDirectory(nint request, ulong node, FuseFile* file) =>
        Run(request, *file, (fs, r, a) => fs.Listings.ReleaseAsync(r, a));

    [UnmanagedCallersOnly]
    private static void ReadSpace(nint request, ulong node) =>
        Run(request, (fs, r) => fs.Attributes.ReadSpaceAsync(r));

    [UnmanagedCallersOnly]
    private static void SetExtended(nint request, ulong node, byte* name, byte* value, nuint size, int flags) =>
        Run(request, (Name: Bytes(name), Value: Bytes(value, size)), (fs, r, a) => fs.Attributes.SetExtendedAsync(r, node, a.Name, a.Value, flags));

    [UnmanagedCallersOnly]
    private static void GetExtended(nint request, ulong node, byte* name, nuint size) =>
        Run(request, Bytes(name), (fs, r, a) => fs.Attributes.GetExtendedAsync(r, node, a, (int)size));

    [UnmanagedCallersOnly]
    private static void ListExtended(nint request, ulong node, nuint size) =>
        Run(request, (fs, r) => fs.Attributes.ListExtendedAsync(r, node, (int)size));

    [UnmanagedCallersOnly]
    private static void RemoveExtended(nint request, ulong node, byte* name) =>
        Run(request, Bytes(name), (fs, r, a) => fs.Attributes.RemoveExtendedAsync(r, node, a));

    [UnmanagedCallersOnly]
    private static void Create(nint request, ulong parent, byte* name, uint mode, FuseFile* file) =>
        Run(request, (Name: Bytes(name), File: *file), (fs, r, a) => fs.Files.CreateAsync(r, parent, a.Name, mode, a.File));

    [UnmanagedCallersOnly]
    private static void TestLock(nint request, ulong node, FuseFile* file, FileLock* wanted) =>
        Run(request, (File: *file, Lock: wanted->For(file->LockOwner)), (fs, r, a) => fs.Locks.TestAsync(r, a.File, a.Lock));

    [UnmanagedCallersOnly]
    private static void SetLock(nint request, ulong node, FuseFile* file, FileLock* wanted, int waits) =>
        Run(request, (File: *file, Lock: wanted->For(file->LockOwner)), (fs, r, a) => fs.Locks.SetAsync(r, a.File, a.Lock, waits != 0));

    [UnmanagedCallersOnly]
    private static void Flock(nint request, ulong node, FuseFile* file, int operation) =>
        Run(request, *file, (fs, r, a) => fs.Locks.FlockAsync(r, a, operation));

    [UnmanagedCallersOnly]
    private static void Allocate(nint request, ulong node, uint mode, long offset, long length, FuseFile* file) =>
        Run(request, (fs, r) => fs.AnswerAsync(r, new Fallocate(fs.At(node), (FallocateMode)mode, offset, length)));
}
