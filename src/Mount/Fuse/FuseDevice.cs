using System.Runtime.InteropServices;
using Bwmms.Runtime;

namespace Bwmms.Mount;

/// <summary>A mount's descriptor of <c>/dev/fuse</c>. Each read or write is one whole message, and any thread may write.</summary>
internal sealed unsafe class FuseDevice
{
    private const int RequestsOfALoneCaller = 16;

    // The kernel refuses a buffer that has no room for the largest write and its headers.
    private readonly byte[] _received = new byte[Limits.MaxIoBytes + 4096];
    private readonly BusyPolling _polling = new();
    private volatile int _descriptor;
    private uint _caller;
    private long _requestsOfCaller;

    public FuseDevice(int descriptor)
    {
        _descriptor = descriptor;
        _ = LibC.Control(descriptor, ControlCommand.SetFl, LibC.Control(descriptor, ControlCommand.GetFl, 0) | (int)OpenFlags.NonBlock);
    }

    /// <summary>Returns the next request, or no bytes if none came in that time, or null once the file system has been unmounted.</summary>
    public byte[]? Receive(int timeoutMs)
    {
        if (LibC.Read(_descriptor, _received, (nuint)_received.Length) is > 0 and var count)
        {
            _polling.OnWork();
            NoteCaller(MemoryMarshal.Read<InHeader>(_received).Pid);
            return _received.AsSpan(0, (int)count).ToArray();
        }

        // ENOENT means that the request's caller was interrupted during the read.
        if ((Errno)Marshal.GetLastPInvokeError() is not (Errno.EAGAIN or Errno.EINTR or Errno.ENOENT))
        {
            return null;
        }

        // When several callers are at work, polling would take the processor from them and from the servers.
        var awaited = new LibC.PollDescriptor(_descriptor, PollEvents.In);
        _ = _requestsOfCaller >= RequestsOfALoneCaller && _polling.GoesOn() ? 0 : LibC.Poll(ref awaited, 1, timeoutMs);
        return [];
    }

    public Errno Reply(ulong unique, Errno errno, ReadOnlySpan<byte> first = default, ReadOnlySpan<byte> second = default) =>
        Send(unique, -(int)errno, first, second);

    /// <summary>It may block on a lock in the kernel.</summary>
    public Errno Notify<T>(Notification notification, in T arguments, ReadOnlySpan<byte> name = default)
        where T : unmanaged => Send(unique: 0, (int)notification, MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in arguments)), name);

    /// <summary>Call it before the descriptor is closed, so that no late message goes to another file that has got its number.</summary>
    public void Detach() => _descriptor = -1;

    /// <summary>A request that the kernel makes by itself, such as a release, has no process.</summary>
    private void NoteCaller(uint pid) => (_caller, _requestsOfCaller) = pid == 0 || pid == _caller ? (_caller, _requestsOfCaller + 1) : (pid, 1);

    private Errno Send(ulong unique, int code, ReadOnlySpan<byte> first, ReadOnlySpan<byte> second)
    {
        var header = new OutHeader((uint)(sizeof(OutHeader) + first.Length + second.Length), code, unique);
        fixed (byte* one = first, two = second)
        {
            ReadOnlySpan<LibC.IoVector> parts =
                [new((nint)(&header), sizeof(OutHeader)), new((nint)one, first.Length), new((nint)two, second.Length)];
            return LibC.Write(_descriptor, parts, parts.Length) < 0 ? (Errno)Marshal.GetLastPInvokeError() : Errno.Ok;
        }
    }
}
