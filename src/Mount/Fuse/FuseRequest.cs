using System.Diagnostics.CodeAnalysis;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>
/// One request of the kernel's. libfuse frees it with its first reply, so any later reply is dropped here. That happens when a signal has
/// ended the request while its work was still waiting.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "The source has no timer and no wait handle, so there is nothing to dispose of.")]
internal sealed unsafe class FuseRequest(nint handle)
{
    private readonly CancellationTokenSource _abandoned = new();
    private nint _handle = handle;

    public Caller Caller { get; } = *LibFuse.CallerOf(handle);

    public bool IsAnswered => _handle == 0;

    /// <summary>Whether the kernel has said that the caller got a signal.</summary>
    public bool IsInterrupted => !IsAnswered && LibFuse.IsInterrupted(_handle) != 0;

    /// <summary>Cancelled when the request has been answered in place of its work.</summary>
    public CancellationToken Abandoned => _abandoned.Token;

    public void Abandon(Errno errno)
    {
        Reply(errno);
        _abandoned.Cancel();
    }

    public void Reply(Errno errno) =>
        _ = Take(out nint request) ? LibFuse.ReplyError(request, (int)(errno == Errno.ETIMEDOUT ? Errno.EIO : errno)) : 0;

    /// <summary>False if the kernel no longer waits, and so has not counted the lookup.</summary>
    public bool Reply(in FuseEntry entry) => Take(out nint request) && LibFuse.ReplyEntry(request, entry) == 0;

    public bool Reply(in FuseEntry entry, in FuseFile file) => Take(out nint request) && LibFuse.ReplyCreate(request, entry, file) == 0;

    public bool Reply(in FuseFile file) => Take(out nint request) && LibFuse.ReplyOpen(request, file) == 0;

    public void Reply(in StatBuffer attributes, TimeSpan validFor) =>
        _ = Take(out nint request) ? LibFuse.ReplyAttributes(request, attributes, validFor.TotalSeconds) : 0;

    public void Reply(ReadOnlySpan<byte> bytes) => _ = Take(out nint request) ? LibFuse.ReplyBytes(request, bytes, (nuint)bytes.Length) : 0;

    public void Reply(in StatVfs space) => _ = Take(out nint request) ? LibFuse.ReplySpace(request, space) : 0;

    public void Reply(in FileLock found) => _ = Take(out nint request) ? LibFuse.ReplyLock(request, found) : 0;

    public void ReplyWritten(int count) => _ = Take(out nint request) ? LibFuse.ReplyWrite(request, (nuint)count) : 0;

    /// <summary>As <c>getxattr</c> does: the size alone if there is no room at all, and an error if there is too little.</summary>
    public void ReplyWithin(int room, ReadOnlySpan<byte> bytes) => _ = !Take(out nint request) ? 0
        : room == 0 ? LibFuse.ReplySize(request, (nuint)bytes.Length)
        : room < bytes.Length ? LibFuse.ReplyError(request, (int)Errno.ERANGE)
        : LibFuse.ReplyBytes(request, bytes, (nuint)bytes.Length);

    /// <summary>Returns the room that the entry takes, and has written it only if it has that much.</summary>
    public int AddEntry(Span<byte> buffer, ListedName entry, long next) => (int)LibFuse.AddEntry(
        _handle, buffer, (nuint)buffer.Length, [.. entry.Name.Span, 0],
        new StatBuffer { Ino = entry.Key.Ino, Mode = (uint)entry.Kind << StatBuffer.KindShift }, next);

    private bool Take(out nint request)
    {
        (request, _handle) = (_handle, 0);
        return request != 0;
    }
}
