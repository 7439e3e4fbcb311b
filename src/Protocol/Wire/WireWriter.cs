using System.Buffers;
using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using System.Text;

namespace Bwmms.Protocol;

/// <summary>Writes the wire's field types into a buffer that it keeps for reuse. Every number is a LEB128 varint.</summary>
internal sealed class WireWriter
{
    /// <summary>The varint continuation bit of each of eight bytes.</summary>
    public const ulong MoreBits = 0x8080_8080_8080_8080;

    private const int MaxVarintBytes = 10;

    private byte[] _buffer = new byte[128];
    private int _length;

    public int Length => _length;

    public Span<byte> Written => _buffer.AsSpan(0, _length);

    public void Clear() => _length = 0;

    /// <summary>Copies all that has been written to <paramref name="output"/>, in one piece, and empties the writer.</summary>
    public void MoveTo(IBufferWriter<byte> output)
    {
        Written.CopyTo(output.GetSpan(_length));
        output.Advance(_length);
        _length = 0;
    }

    /// <summary>Writes that many fields that are 0, false or empty.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public WireWriter Zeros(int count)
    {
        Room(count)[..count].Clear();
        _length += count;
        return this;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public WireWriter Number(ulong value)
    {
        if (value >= 0x80 || (uint)_length >= (uint)_buffer.Length)
        {
            return LongNumber(value);
        }

        _buffer[_length++] = (byte)value;
        return this;
    }

    public WireWriter Signed(long value) => Number((ulong)((value << 1) ^ (value >> 63)));

    public WireWriter Flag(bool value) => Number(value ? 1u : 0u);

    public WireWriter OptionalSigned(long? value) => value is { } known ? Flag(true).Signed(known) : Flag(false);

    public WireWriter Key(InodeKey key) => key == default ? Zeros(3) : Number(key.Ino).Number(key.Generation).Number(key.Version);

    public WireWriter Bytes(ReadOnlySpan<byte> bytes)
    {
        if (bytes.IsEmpty)
        {
            return Number(0);
        }

        bytes.CopyTo(Number((uint)bytes.Length).Room(bytes.Length));
        _length += bytes.Length;
        return this;
    }

    public WireWriter Text(string text)
    {
        int bytes = Encoding.UTF8.GetByteCount(text);
        Encoding.UTF8.GetBytes(text, Number((uint)bytes).Room(bytes));
        _length += bytes;
        return this;
    }

    public WireWriter List<T>(IReadOnlyList<T> items)
        where T : IWireValue<T>
    {
        Number((uint)items.Count);
        for (int i = 0; i < items.Count; i++)
        {
            items[i].Write(this);
        }

        return this;
    }

    public WireWriter Value<T>(T value)
        where T : IWireValue<T>
    {
        value.Write(this);
        return this;
    }

    /// <summary>Writes a message inside a message, with its length, so that either can gain fields later. Null is written as no bytes.</summary>
    public WireWriter Nested(Message? message)
    {
        var inner = new WireWriter();
        message?.Write(inner);
        return Bytes(inner.Written);
    }

    private WireWriter LongNumber(ulong value)
    {
        var span = Room(MaxVarintBytes);
        int length = 0;
        if (Bmi2.X64.IsSupported && value >> 56 != 0)
        {
            BinaryPrimitives.WriteUInt64LittleEndian(span, Bmi2.X64.ParallelBitDeposit(value, ~MoreBits) | MoreBits);
            (value, length) = (value >> 56, sizeof(ulong));
        }

        for (; value >= 0x80; value >>= 7)
        {
            span[length++] = (byte)(value | 0x80);
        }

        span[length++] = (byte)value;
        _length += length;
        return this;
    }

    private Span<byte> Room(int bytes)
    {
        if (_buffer.Length - _length < bytes)
        {
            Array.Resize(ref _buffer, Math.Max(_buffer.Length * 2, _length + bytes));
        }

        return _buffer.AsSpan(_length);
    }
}
