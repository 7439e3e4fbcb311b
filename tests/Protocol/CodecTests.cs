using System.Buffers;
using Bwmms.Protocol;
using CsCheck;

namespace Bwmms.Tests;

public class CodecTests
{
    [Fact]
    public void Every_field_of_every_message_survives_a_round_trip()
    {
        Assert.Equal(Enum.GetValues<MessageType>().Length, AnyMessage.Types.Length);
        AnyMessage.Frames.Sample(
            frame => Assert.Equal([AnyMessage.Describe(frame)], Read([Write(frame)])), iter: 3000, print: frame => AnyMessage.Describe(frame));
    }

    [Fact]
    public void A_stream_reads_the_same_however_it_is_split() =>
        Gen.Select(AnyMessage.Frames.Array[1, 5], Gen.Int[1, 40].Array[0, 60]).Sample((frames, lengths) =>
    {
        List<ReadOnlyMemory<byte>> pieces = [frames.SelectMany(Write).ToArray()];
        foreach (int length in lengths.TakeWhile(length => length < pieces[^1].Length))
        {
            pieces.Insert(pieces.Count - 1, pieces[^1][..length]);
            pieces[^1] = pieces[^1][length..];
        }

        Assert.Equal(frames.Select(frame => AnyMessage.Describe(frame)), Read(pieces));
    }, iter: 500);

    [Fact]
    public void Arbitrary_bytes_give_frames_or_a_wire_error()
    {
        // Noise alone would seldom get past the length, so most cases are real frames with a few bytes changed.
        var noise = Gen.Select(
            Gen.Enum<MessageType>(), Gen.Byte.Array[0, 60], (type, body) => (byte[])[(byte)(body.Length + 4), 0, 0, 0, 0, 0, 0, (byte)type, .. body]);
        var damaged = Gen.Select(AnyMessage.Frames, Gen.Select(Gen.Int[0, 10_000], Gen.Byte).Array[1, 4], (frame, changes) =>
        {
            byte[] bytes = Write(frame);
            Array.ForEach(changes, change => bytes[change.Item1 % bytes.Length] = change.Item2);
            return bytes;
        });
        Gen.OneOf(Gen.Byte.Array[0, 40], noise, damaged)
            .Sample(bytes => Record.Exception(() => Read([bytes])) is null or WireException, iter: 10_000);
    }

    private static byte[] Write(Frame frame)
    {
        var bytes = new ArrayBufferWriter<byte>();
        FrameCodec.Write(frame, new WireWriter(), bytes);
        return bytes.WrittenSpan.ToArray();
    }

    /// <summary>Reads after each piece, as a connection does.</summary>
    private static List<string> Read(List<ReadOnlyMemory<byte>> pieces)
    {
        List<string> frames = [];
        var first = new Piece(default, before: null);
        var (last, consumed) = (first, 0L);
        foreach (var bytes in pieces)
        {
            last = new Piece(bytes, last);
            var all = new ReadOnlySequence<byte>(first, 0, last, bytes.Length);
            for (var rest = all.Slice(consumed); FrameCodec.TryRead(ref rest, out var frame); consumed = all.Length - rest.Length)
            {
                frames.Add(AnyMessage.Describe(frame));
            }
        }

        return frames;
    }

    private sealed class Piece : ReadOnlySequenceSegment<byte>
    {
        public Piece(ReadOnlyMemory<byte> bytes, Piece? before)
        {
            (Memory, RunningIndex) = (bytes, before is null ? 0 : before.RunningIndex + before.Memory.Length);
            before?.Next = this;
        }
    }
}
