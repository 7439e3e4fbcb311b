using System.Buffers;
using System.Net.Sockets;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Benchmarks;

/// <summary>As much of a metadata server as the balancer needs to see: a row in the store, a session, and questions.</summary>
internal sealed class BareServer(Socket socket) : IDisposable
{
    private readonly WireWriter _scratch = new();
    private readonly ArrayBufferWriter<byte> _output = new();
    private readonly byte[] _input = new byte[1 << 20];
    private ReadOnlySequence<byte> _unread;
    private ulong _lastIno;

    public static async Task<BareServer> JoinAsync(IStore store, string balancer)
    {
        while ((await store.ReadRosterAsync()).Balancer.Term == 0)
        {
            await Task.Delay(10);
        }

        // The balancer begins to lead a moment after it has taken its term.
        await Task.Delay(500);
        uint incarnation = await store.JoinAsync("127.0.0.1:1", TimeSpan.FromMinutes(10));
        var server = new BareServer(Service.Connect(balancer));
        server.Call<Welcome>(FrameKind.Notice, new Hello(Hello.CurrentVersion, Hello.CurrentVersion, Features: 0));
        server.Call<Joined>(FrameKind.Request, new Join(incarnation, Term: 1, Session: 1));
        server.Call<Done>(FrameKind.Request, new Report([], IsLast: true));
        return server;
    }

    public long AskAboutNewKeys(int count, Ranges ranges)
    {
        var questions = new Ask[count];
        for (int i = 0; i < count; i++)
        {
            _lastIno += (ulong)ranges.Size;
            questions[i] = new Ask(ranges.AreOn ? ranges.Of(_lastIno) : new InodeKey(_lastIno, 1), Intent.Place, InodeKey.Root);
        }

        for (int answered = Call<Orders>(FrameKind.Notice, new Asks([], questions)).Items.Count; answered < count;)
        {
            answered += Receive<Orders>().Items.Count;
        }

        return count;
    }

    public void Dispose() => socket.Dispose();

    private T Call<T>(FrameKind kind, Message message)
        where T : Message
    {
        _output.ResetWrittenCount();
        FrameCodec.Write(new Frame(kind, 1, 1000, message), _scratch, _output);
        socket.Send(_output.WrittenSpan);
        return Receive<T>();
    }

    private T Receive<T>()
        where T : Message
    {
        Frame frame;
        while (!FrameCodec.TryRead(ref _unread, out frame))
        {
            int kept = (int)_unread.Length;
            _unread.CopyTo(_input);
            int received = socket.Receive(_input.AsSpan(kept));
            _unread = received > 0 ? new(_input, 0, kept + received) : throw new IOException("the balancer closed the connection");
        }

        return frame.Message as T ?? throw new IOException(Failure.Describe(frame.Message));
    }
}
