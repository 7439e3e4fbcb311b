using System.Buffers;
using System.Buffers.Binary;

namespace Bwmms.Protocol;

/// <summary>A frame is a little-endian 32-bit length, then kind, id, budget, message type and the message's fields.</summary>
internal static class FrameCodec
{
    public const int MaxFrameBytes = 1 << 20;
    private const int LengthBytes = sizeof(uint);

    /// <summary>Returns the number of bytes written.</summary>
    public static int Write(in Frame frame, WireWriter scratch, IBufferWriter<byte> output)
    {
        scratch.Clear();
        scratch.Number((ulong)frame.Kind).Number(frame.Id).Number(frame.BudgetMs).Number((ulong)frame.Message.Type);
        frame.Message.Write(scratch);
        var body = scratch.Written;
        BinaryPrimitives.WriteInt32LittleEndian(output.GetSpan(LengthBytes), body.Length);
        output.Advance(LengthBytes);
        output.Write(body);
        return LengthBytes + body.Length;
    }

    /// <summary>Takes one frame off the front of the input, or returns false until a whole one is there.</summary>
    /// <exception cref="WireException">The input is not a frame.</exception>
    public static bool TryRead(ref ReadOnlySequence<byte> input, out Frame frame)
    {
        frame = default;
        var prefix = new SequenceReader<byte>(input);
        if (!prefix.TryReadLittleEndian(out int length))
        {
            return false;
        }

        if ((uint)length > MaxFrameBytes)
        {
            throw new WireException($"a frame has {(uint)length} bytes, and the limit is {MaxFrameBytes}");
        }

        if (input.Length < LengthBytes + length)
        {
            return false;
        }

        var body = input.Slice(LengthBytes, length);
        frame = Parse(new WireReader(body.IsSingleSegment ? body.FirstSpan : body.ToArray()));
        input = input.Slice(body.End);
        return true;
    }

    // Bytes after the last known field are a newer peer's, and are left unread.
    private static Frame Parse(WireReader reader) => new(
        (FrameKind)reader.Number((ulong)FrameKind.Reply),
        reader.UInt32(),
        reader.UInt32(),
        Message.Read((MessageType)reader.UInt32(), ref reader));
}
