using System.Buffers;
using System.Buffers.Binary;

namespace Bwmms.Protocol;

/// <summary>A frame is a little-endian 32-bit length, then kind, id, budget, message type and the message's fields.</summary>
internal static class FrameCodec
{
    public const int MaxFrameBytes = 1 << 20;
    private const int LengthBytes = sizeof(uint);

    /// <summary>Appends a frame to the writer, and returns the frame's length in bytes.</summary>
    public static int Append(in Frame frame, WireWriter writer)
    {
        int start = writer.Length;
        writer.Zeros(LengthBytes).Number((ulong)frame.Kind).Number(frame.Id).Number(frame.BudgetMs).Number((ulong)frame.Message.Type);
        frame.Message.Write(writer);
        var bytes = writer.Written[start..];
        BinaryPrimitives.WriteInt32LittleEndian(bytes, bytes.Length - LengthBytes);
        return bytes.Length;
    }

    public static void Write(in Frame frame, WireWriter scratch, IBufferWriter<byte> output)
    {
        Append(frame, scratch);
        scratch.MoveTo(output);
    }

    /// <summary>Removes the first frame from the input. Returns false if a whole frame has not arrived yet.</summary>
    /// <exception cref="WireException">The input is not a frame.</exception>
    public static bool TryRead(ref ReadOnlySequence<byte> input, out Frame frame, int maxBytes = MaxFrameBytes)
    {
        frame = default;
        var first = input.FirstSpan;
        if (!BinaryPrimitives.TryReadInt32LittleEndian(first, out int length) && !TryReadSplit(input, out length))
        {
            return false;
        }

        if ((uint)length > maxBytes)
        {
            throw new WireException($"a frame has {(uint)length} bytes, and the limit is {maxBytes}");
        }

        int end = LengthBytes + length;
        if (first.Length < end && input.Length < end)
        {
            return false;
        }

        frame = Parse(new WireReader(first.Length >= end ? first[LengthBytes..end] : input.Slice(LengthBytes, length).ToArray()));
        input = input.Slice(end);
        return true;
    }

    private static bool TryReadSplit(ReadOnlySequence<byte> input, out int length)
    {
        var reader = new SequenceReader<byte>(input);
        return reader.TryReadLittleEndian(out length);
    }

    // Any bytes after the last known field are fields that a newer peer has added, and are ignored.
    private static Frame Parse(WireReader reader) => new(
        (FrameKind)reader.Number((ulong)FrameKind.Reply),
        reader.UInt32(),
        reader.UInt32(),
        Message.Read((MessageType)reader.UInt32(), ref reader));
}
