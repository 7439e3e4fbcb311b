using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>One request of the kernel's. It takes exactly one reply, from any thread, and is gone after that.</summary>
internal readonly struct FuseRequest(nint handle)
{
    public unsafe Caller Caller => *LibFuse.CallerOf(handle);

    public bool IsInterrupted => LibFuse.IsInterrupted(handle) != 0;

    public void Reply(Errno errno) => _ = LibFuse.ReplyError(handle, (int)(errno == Errno.ETIMEDOUT ? Errno.EIO : errno));

    /// <summary>False if the kernel no longer waits, and so has not counted the lookup.</summary>
    public bool Reply(in FuseEntry entry) => LibFuse.ReplyEntry(handle, entry) == 0;

    public bool Reply(in FuseEntry entry, in FuseFile file) => LibFuse.ReplyCreate(handle, entry, file) == 0;

    public bool Reply(in FuseFile file) => LibFuse.ReplyOpen(handle, file) == 0;

    public void Reply(in StatBuffer attributes, TimeSpan validFor) => _ = LibFuse.ReplyAttributes(handle, attributes, validFor.TotalSeconds);

    public void Reply(ReadOnlySpan<byte> bytes) => _ = LibFuse.ReplyBytes(handle, bytes, (nuint)bytes.Length);

    public void Reply(in StatVfs space) => _ = LibFuse.ReplySpace(handle, space);

    public void Reply(in FileLock found) => _ = LibFuse.ReplyLock(handle, found);

    public void ReplyWritten(int count) => _ = LibFuse.ReplyWrite(handle, (nuint)count);

    /// <summary>As <c>getxattr</c> does: the size alone if there is no room at all, and an error if there is too little.</summary>
    public void ReplyWithin(int room, ReadOnlySpan<byte> bytes) => _ =
        room == 0 ? LibFuse.ReplySize(handle, (nuint)bytes.Length)
        : room < bytes.Length ? LibFuse.ReplyError(handle, (int)Errno.ERANGE)
        : LibFuse.ReplyBytes(handle, bytes, (nuint)bytes.Length);

    /// <summary>Returns the room that the entry takes, and has written it only if it has that much.</summary>
    public int AddEntry(Span<byte> buffer, ListedName entry, long next) => (int)LibFuse.AddEntry(
        handle, buffer, (nuint)buffer.Length, [.. entry.Name.Span, 0],
        new StatBuffer { Ino = entry.Key.Ino, Mode = (uint)entry.Kind << StatBuffer.KindShift }, next);
}
