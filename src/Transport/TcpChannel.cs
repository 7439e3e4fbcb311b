using System.Buffers;
using System.IO.Pipelines;
using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using Bwmms.Protocol;

namespace Bwmms.Transport;

/// <summary>
/// Frames over a socket. The frames that are sent in one turn of the strand leave in one write. For back-pressure, an accepted channel
/// stops reading while its peer is not reading the replies. Any channel whose backlog still grows past a limit is closed.
/// </summary>
internal sealed class TcpChannel : IChannel
{
    public const string HungUp = "the peer closed the connection";

    private const int SegmentBytes = 16 << 10;
    private const int PauseAtBacklogBytes = 1 << 20;
    private const int MaxBacklogBytes = 64 << 20;
    private const int FramesPerTurn = 256;
    private static readonly TimeSpan Linger = TimeSpan.FromSeconds(1);

    // The backlog is counted here, since the pipe's own back-pressure would make Send wait.
    private static readonly PipeOptions OutputOptions = new(
        readerScheduler: PipeScheduler.Inline, pauseWriterThreshold: 0, minimumSegmentSize: SegmentBytes, useSynchronizationContext: false);

    private readonly Node _node;
    private readonly Tls? _tls;
    private readonly string? _connectTo;
    private readonly Pipe _output = new(OutputOptions);
    private readonly WireWriter _frames = new();
    private readonly Action _flush;
    private Socket? _socket;
    private IFrameSink? _sink;
    private TaskCompletionSource? _drained;
    private long _backlogBytes;
    private bool _flushPosted;
    private bool _closed;

    public TcpChannel(Node node, Tls? tls, Socket? accepted, string? connectTo)
    {
        (_node, _tls, _socket, _connectTo, _flush) = (node, tls, accepted, connectTo, Flush);
        Origin = (accepted?.RemoteEndPoint as IPEndPoint)?.Address.ToString() ?? "";
    }

    public string Origin { get; }

    public void Start(IFrameSink sink)
    {
        _sink = sink;
        _node.Spawn(RunAsync);
    }

    public void Send(in Frame frame)
    {
        if (_closed || _backlogBytes > MaxBacklogBytes)
        {
            return;
        }

        // Each write to the pipe takes the pipe's lock, so small frames are collected and written together.
        _backlogBytes += FrameCodec.Append(frame, _frames);
        if (_frames.Length >= SegmentBytes)
        {
            _frames.MoveTo(_output.Writer);
        }

        if (_backlogBytes > MaxBacklogBytes)
        {
            _node.Strand.Post(() => Break(Failure.Unavailable("the peer does not read what it is sent")));
        }
        else if (!_flushPosted)
        {
            _flushPosted = true;
            _node.Strand.Post(_flush);
        }
    }

    public void Close()
    {
        if (_closed)
        {
            return;
        }

        _closed = true;
        _drained?.TrySetResult();
        _frames.MoveTo(_output.Writer);
        _output.Writer.Complete();
        _node.Spawn(async () =>
        {
            if (_backlogBytes > 0)
            {
                await _node.Delay(Linger);
            }

            _socket?.Dispose();
        });
    }

    private void Flush()
    {
        _flushPosted = false;
        if (!_closed)
        {
            _frames.MoveTo(_output.Writer);

            // The pipe has no pause threshold, so the flush completes synchronously, and runs the send loop inline.
            _ = _output.Writer.FlushAsync().Preserve();
        }
    }

    private void Break(Failure failure)
    {
        if (!_closed)
        {
            _sink!.OnBroken(failure);
            Close();
        }
    }

    private async Task RunAsync()
    {
        try
        {
            // The socket is made inside the try, so that running out of descriptors fails only this connection.
            _socket ??= new Socket(SocketType.Stream, ProtocolType.Tcp);
            _socket.NoDelay = true;

            // Keep-alives close the connection of a peer whose machine has vanished, within about two minutes.
            _socket.SetSocketOption(SocketOptionLevel.Socket, SocketOptionName.KeepAlive, true);
            _socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveTime, 60);
            _socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveInterval, 6);
            if (_connectTo is not null)
            {
                await _socket.ConnectAsync(NetworkAddress.Parse(_connectTo) ?? throw new IOException("expected HOST:PORT"));
            }

            Stream stream = new NetworkStream(_socket, ownsSocket: false);
            if (_tls is not null)
            {
                await _tls.HandshakeAsync((SslStream)(stream = new SslStream(stream)), _connectTo);
            }

            _node.Spawn(() => SendAsync(stream));
            await ReceiveAsync(stream);
        }
        catch (AuthenticationException error)
        {
            Break(Failure.Unavailable($"TLS: {error.Message}"));
        }
        catch (WireException error)
        {
            Break(new Failure(FailureCode.ProtocolError, error.Message));
        }
        catch (Exception error) when (IsSocketTrouble(error))
        {
            Break(Failure.Unavailable((error.InnerException ?? error).Message));
        }
    }

    private async Task ReceiveAsync(Stream stream)
    {
        var input = PipeReader.Create(stream, new StreamPipeReaderOptions(bufferSize: SegmentBytes, leaveOpen: true));
        try
        {
            while (!_closed)
            {
                // Resuming where the socket completes, and entering the strand from there, saves a hop between threads.
                var read = await input.ReadAsync().ConfigureAwait(false);
                await _node.Strand.EnterFromCompletion();
                var buffer = read.Buffer;
                bool wantsMore = Deliver(ref buffer);
                if (wantsMore && read.IsCompleted)
                {
                    throw new IOException(buffer.IsEmpty ? HungUp : "the connection ended inside a frame");
                }

                input.AdvanceTo(buffer.Start, wantsMore ? buffer.End : buffer.Start);
                if (MustPause && !_closed)
                {
                    await (_drained = new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
                }
            }
        }
        finally
        {
            // A read that throws resumes off the strand, so enter the strand again.
            await _node.Strand.Enter();
            input.Complete();
        }
    }

    // Only the accepting side stops reading. If both sides did, each could wait for ever for the other to read.
    private bool MustPause => _connectTo is null && _backlogBytes > PauseAtBacklogBytes;

    /// <summary>Passes frames to the sink. Returns true if it stopped because the buffer has no whole frame left.</summary>
    private bool Deliver(ref ReadOnlySequence<byte> buffer)
    {
        for (int i = 0; i < FramesPerTurn && !_closed && !MustPause; i++)
        {
            if (!FrameCodec.TryRead(ref buffer, out var frame, _sink!.MaxFrameBytes))
            {
                return true;
            }

            _sink.OnFrame(frame);
        }

        return false;
    }

    private async Task SendAsync(Stream stream)
    {
        try
        {
            for (bool done = false; !done;)
            {
                var read = await _output.Reader.ReadAsync();
                foreach (var segment in read.Buffer)
                {
                    await stream.WriteAsync(segment);
                }

                _backlogBytes -= read.Buffer.Length;
                _output.Reader.AdvanceTo(read.Buffer.End);
                done = read.IsCompleted;
                if (!MustPause)
                {
                    _drained?.TrySetResult();
                }
            }

            _socket!.Shutdown(SocketShutdown.Send);
        }
        catch (Exception error) when (IsSocketTrouble(error))
        {
            Break(Failure.Unavailable(error.Message));
        }
        finally
        {
            _output.Reader.Complete();
        }
    }

    private static bool IsSocketTrouble(Exception error) => error is SocketException or IOException or ObjectDisposedException;
}
