using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Bwmms.Mount;

/// <summary>
/// One request of the kernel's, whose arguments are read in order. Only its first reply is sent. There is a later one when a signal has
/// ended the request while its work was still waiting.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "The source has no timer and no wait handle, so there is nothing to dispose of.")]
internal sealed class FuseRequest(FuseDevice device, byte[] message)
{
    private readonly InHeader _header = MemoryMarshal.Read<InHeader>(message);
    private readonly CancellationTokenSource _abandoned = new();

    public FuseOpcode Opcode => _header.Opcode;

    public ulong Unique => _header.Unique;

    /// <summary>The inode that it is about or, for a request on a name, that name's directory.</summary>
    public ulong Node => _header.NodeId;

    public Caller Caller => new(_header.Uid, _header.Gid, _header.Pid);

    /// <summary>The arguments that have not been read yet.</summary>
    public ReadOnlyMemory<byte> Rest { get; private set; } = message.AsMemory(Unsafe.SizeOf<InHeader>());

    public bool IsAnswered { get; private set; }

    /// <summary>Whether the kernel has said that the caller got a signal.</summary>
    public bool IsInterrupted { get => field && !IsAnswered; set; }

    /// <summary>Cancelled when the request has been answered in place of its work.</summary>
    public CancellationToken Abandoned => _abandoned.Token;

    /// <summary>An older kernel may send a shorter structure, whose other fields then read as 0.</summary>
    public T Read<T>(int atMostBytes = int.MaxValue)
        where T : unmanaged
    {
        var value = default(T);
        int length = Math.Min(Math.Min(Unsafe.SizeOf<T>(), atMostBytes), Rest.Length);
        Rest.Span[..length].CopyTo(MemoryMarshal.AsBytes(new Span<T>(ref value)));
        Rest = Rest[length..];
        return value;
    }

    public ReadOnlyMemory<byte> ReadName()
    {
        var name = Rest[..Rest.Span.IndexOf((byte)0)];
        Rest = Rest[(name.Length + 1)..];
        return name;
    }

    public void Abandon(Errno errno)
    {
        Reply(errno);
        _abandoned.Cancel();
    }

    public void Reply(Errno errno) => Send(errno == Errno.ETIMEDOUT ? Errno.EIO : errno);

    public void Reply(MountErrno errno) => Send((Errno)errno);

    /// <summary>False if the kernel no longer waits, and so has not counted a lookup or opened a file.</summary>
    public bool Reply<T>(in T result)
        where T : unmanaged => Send(Errno.Ok, BytesOf(in result));

    /// <inheritdoc cref="Reply{T}(in T)"/>
    public bool Reply(in EntryOut entry, in OpenOut file) => Send(Errno.Ok, BytesOf(in entry), BytesOf(in file));

    public void ReplyBytes(ReadOnlySpan<byte> bytes) => Send(Errno.Ok, bytes);

    /// <summary>As <c>getxattr</c> does: the size alone if there is no room at all, and an error if there is too little.</summary>
    public void ReplyWithin(int room, ReadOnlySpan<byte> bytes) =>
        _ = room == 0 ? Reply(new GetXattrOut(bytes.Length)) : room < bytes.Length ? Send(Errno.ERANGE) : Send(Errno.Ok, bytes);

    private static ReadOnlySpan<byte> BytesOf<T>(ref readonly T value)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value));

    private bool Send(Errno errno, ReadOnlySpan<byte> first = default, ReadOnlySpan<byte> second = default)
    {
        (bool isFirst, IsAnswered) = (!IsAnswered, true);
        return isFirst && device.Reply(Unique, errno, first, second) == Errno.Ok;
    }
}

internal readonly record struct Caller(uint Uid, uint Gid, uint Pid);
