namespace Bwmms.Replay;

/// <summary>Lets the start of a stream be looked at and then read, even if the stream cannot seek.</summary>
internal sealed class PeekStream : Stream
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

    public override bool CanRead => true;

    public override bool CanSeek => false;

    public override bool CanWrite => false;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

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

    public override void Flush()
    {
    }

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    public override void Write(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    protected override void Dispose(bool disposing)
    {
        _inner.Dispose();
        base.Dispose(disposing);
    }
}
