using System.Net.Sockets;
using System.Text.Unicode;

namespace Bwmms.Benchmarks;

/// <summary>Redis with persistence off, and a client that costs next to nothing: it only counts the lines of the replies.</summary>
internal sealed class Redis(Service service) : IDisposable
{
    private readonly Socket _socket = Service.Connect(service.Address);
    private readonly byte[] _buffer = new byte[1 << 20];
    private long _keys;

    public static async Task<Redis> StartAsync(Scratch scratch)
    {
        int port = Service.FreePort();
        return new Redis(await Service.StartAsync(
            "redis-server", ["--bind", "127.0.0.1", "--port", $"{port}", "--save", "", "--appendonly", "no", "--dir", scratch.Root],
            "Ready to accept", _ => $"127.0.0.1:{port}"));
    }

    public long SetNew(int count)
    {
        int length = 0;
        for (int i = 0; i < count; i++)
        {
            Utf8.TryWrite(_buffer.AsSpan(length), $"*4\r\n$3\r\nSET\r\n$10\r\n{_keys++:D10}\r\n$1\r\n1\r\n$2\r\nNX\r\n", out int written);
            length += written;
        }

        Exchange(length, replyLines: count);
        return count;
    }

    /// <summary>One command, as the balancer gets one message. It sets all the keys or none.</summary>
    public long SetNewAtOnce(int count)
    {
        Utf8.TryWrite(_buffer, $"*{1 + (2 * count)}\r\n$6\r\nMSETNX\r\n", out int length);
        for (int i = 0; i < count; i++)
        {
            Utf8.TryWrite(_buffer.AsSpan(length), $"$10\r\n{_keys++:D10}\r\n$1\r\n1\r\n", out int written);
            length += written;
        }

        Exchange(length, replyLines: 1);
        return _buffer.AsSpan().StartsWith(":1"u8) ? count : throw new IOException("Redis refused new keys");
    }

    public long Get(int count)
    {
        int length = 0;
        for (int i = 0; i < count; i++)
        {
            Utf8.TryWrite(_buffer.AsSpan(length), $"*2\r\n$3\r\nGET\r\n$10\r\n{Random.Shared.NextInt64(_keys):D10}\r\n", out int written);
            length += written;
        }

        Exchange(length, replyLines: 2 * count);
        return count;
    }

    public void Dispose()
    {
        _socket.Dispose();
        service.Dispose();
    }

    private void Exchange(int length, int replyLines)
    {
        _socket.Send(_buffer.AsSpan(0, length));
        while (replyLines > 0)
        {
            int received = _socket.Receive(_buffer);
            replyLines -= received > 0 ? _buffer.AsSpan(0, received).Count((byte)'\n') : throw new IOException("Redis closed the connection");
        }
    }
}
