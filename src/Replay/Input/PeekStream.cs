namespace Bwmms.Replay;

/// <summary>Lets the start of a stream be looked at and then read, even if the stream cannot seek.</summary>
internal sealed class PeekStream : ForwardStream
{
    private readonly Stream _inner;
    private ReadOnlyMemory<byte> _unread;

    public PeekStream(Stream inner, int length)
    {
        byte[] head = new byte[length];
        _inner = inner;
        _unread = Head = head.AsMemory(0, inner.ReadAtLeast(head, length, throwOnEndOfStream: false));
    }

    public ReadOnlyMemory<byte> Head { get; }

    public override int Read(Span<byte> buffer)
    {
        if (_unread.IsEmpty)
        {
            return _inner.Read(buffer);
        }

        int count = Math.Min(buffer.Length, _unread.Length);
        _unread.Span[..count].CopyTo(buffer);
        _unread = _unread[count..];
        return count;
    }

    protected override void Dispose(bool disposing)
    {
        _inner.Dispose();
        base.Dispose(disposing);
    }
}
