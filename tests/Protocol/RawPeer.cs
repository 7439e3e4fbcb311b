using System.Buffers;
using System.Net.Sockets;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Tests;

/// <summary>A bare socket to a server of the test's own, for saying things that the real client never would.</summary>
internal sealed class RawPeer : IDisposable
{
    private readonly Socket _socket = new(SocketType.Stream, ProtocolType.Tcp);
    private ReadOnlySequence<byte> _received = ReadOnlySequence<byte>.Empty;

    public RawPeer(string address) => _socket.Connect(NetworkAddress.Parse(address)!);

    public static async Task<RawPeer> GreetAsync(string address)
    {
        var peer = new RawPeer(address);
        await peer.SendAsync(Frame.Notice(new Hello(1, 1, 0)));
        Assert.IsType<Welcome>((await peer.ReceiveAsync())?.Message);
        return peer;
    }

    public static byte[] Encode(params Frame[] frames)
    {
        var bytes = new ArrayBufferWriter<byte>();
        Array.ForEach(frames, frame => FrameCodec.Write(frame, new WireWriter(), bytes));
        return bytes.WrittenSpan.ToArray();
    }

    public Task SendAsync(params Frame[] frames) => SendAsync(Encode(frames));

    public Task SendAsync(byte[] bytes) => _socket.SendAsync(bytes);

    public void StopSending() => _socket.Shutdown(SocketShutdown.Send);

    /// <summary>Null once the server has closed the connection.</summary>
    public async Task<Frame?> ReceiveAsync()
    {
        byte[] chunk = new byte[1 << 16];
        Frame frame;
        while (!FrameCodec.TryRead(ref _received, out frame))
        {
            int count = await _socket.ReceiveAsync(chunk).WaitAsync(Eventually.Timeout);
            if (count == 0)
            {
                return null;
            }

            _received = new([.. _received.ToArray(), .. chunk.AsSpan(0, count)]);
        }

        return frame;
    }

    public void Dispose() => _socket.Dispose();
}
