using System.Buffers;
using BenchmarkDotNet.Attributes;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Benchmarks;

/// <summary>A frame written and read back.</summary>
[MemoryDiagnoser]
public class CodecBenchmarks
{
    private const long SomeTimeNs = 1_700_000_000_000_000_000;

    private readonly WireWriter _scratch = new();
    private readonly ArrayBufferWriter<byte> _bytes = new();
    private readonly FsRequest _request = new Stat("/usr/lib/gcc/x86_64-linux-gnu/12/include/stddef.h").ToRequest();
    private readonly Asks _asks = new(
        [], [.. Enumerable.Range(1_000_000, 64).Select(ino => new Ask(new InodeKey((ulong)ino, 1), Intent.Place, default))]);

    private readonly FsReply _reply = new(Errno.Ok)
    {
        Attributes = new() { Key = new InodeKey(1_000_000, 1), AccessTimeNs = SomeTimeNs, ModifyTimeNs = SomeTimeNs, ChangeTimeNs = SomeTimeNs },
    };

    [Benchmark]
    public object StatRequest() => RoundTrip(_request);

    [Benchmark]
    public object StatReply() => RoundTrip(_reply);

    [Benchmark]
    public object SixtyFourQuestions() => RoundTrip(_asks);

    private Message RoundTrip(Message message)
    {
        _bytes.ResetWrittenCount();
        FrameCodec.Write(new Frame(FrameKind.Request, 1000, 2000, message), _scratch, _bytes);
        var input = new ReadOnlySequence<byte>(_bytes.WrittenMemory);
        FrameCodec.TryRead(ref input, out var frame);
        return frame.Message;
    }
}
