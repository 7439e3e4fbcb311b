using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using System.Text;

namespace Bwmms.Protocol;

/// <summary>A value with a fixed layout, for use in messages and their lists.</summary>
internal interface IWireValue<TSelf>
    where TSelf : IWireValue<TSelf>
{
    static abstract TSelf Read(ref WireReader reader);

    void Write(WireWriter writer);
}

/// <summary>The peer sent bytes that are not the protocol.</summary>
internal sealed class WireException(string message) : Exception(message);

/// <summary>Reads what <see cref="WireWriter"/> wrote. Any input gives a value or a <see cref="WireException"/>.</summary>
internal ref struct WireReader(ReadOnlySpan<byte> bytes)
{
    /// <summary>Bounds what a frame can make its receiver allocate.</summary>
    public const int MaxListItems = 8192;

    private ReadOnlySpan<byte> _rest = bytes;

    /// <summary>Whether the message has ended. An older peer's message ends before the fields that later versions have appended.</summary>
    public readonly bool IsAtEnd => _rest.IsEmpty;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ulong Number(ulong max = ulong.MaxValue)
    {
        if (_rest is not [< 0x80 and var only, ..] || only > max)
        {
            return LongNumber(max);
        }

        _rest = _rest[1..];
        return only;
    }

    /// <summary>Skips that many fields if all of them are 0, false or empty. Otherwise it reads nothing, and returns false.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TrySkipZeros(int count)
    {
        if (_rest.Length < count || _rest[..count].ContainsAnyExcept((byte)0))
        {
            return false;
        }

        _rest = _rest[count..];
        return true;
    }

    public uint UInt32() => (uint)Number(uint.MaxValue);

    public long Signed()
    {
        ulong value = Number();
        return (long)(value >> 1) ^ -(long)(value & 1);
    }

    public bool Flag() => Number(1) == 1;

    /// <summary>Returns null if the value is absent, or if an older peer's message ends before this field.</summary>
    public long? OptionalSigned() => !IsAtEnd && Flag() ? Signed() : null;

    public InodeKey Key() => new(Number(), UInt32(), UInt32());

    public byte[] Bytes() => Slice().ToArray();

    public string Text() => Encoding.UTF8.GetString(Slice());

    public WireReader Nested() => new(Slice());

    public T[] List<T>()
        where T : IWireValue<T>
    {
        int count = (int)Number((ulong)Math.Min(MaxListItems, _rest.Length));
        var items = count == 0 ? [] : new T[count];
        for (int i = 0; i < count; i++)
        {
            items[i] = T.Read(ref this);
        }

        return items;
    }

    // A separate method, so that the code that formats the message is not inlined into every read of a field.
    private static WireException TooLarge(ulong value, ulong max) => new($"a field is {value}, and its limit is {max}");

    private ulong LongNumber(ulong max)
    {
        ulong value = 0;
        var rest = _rest;
        int first = 0;
        if (Bmi2.X64.IsSupported && BinaryPrimitives.TryReadUInt64LittleEndian(rest, out ulong word)
            && (word & WireWriter.MoreBits) == WireWriter.MoreBits)
        {
            // Decodes the first eight bytes at once. That pays because a timestamp takes nine bytes, and attributes have three timestamps.
            (value, first) = (Bmi2.X64.ParallelBitExtract(word, ~WireWriter.MoreBits), sizeof(ulong));
        }

        for (int i = first; i < rest.Length; i++)
        {
            byte next = rest[i];
            value |= (ulong)(next & 0x7F) << (7 * i);
            if (i == 9 && next > 1)
            {
                throw new WireException("a number has more than 64 bits");
            }

            if (next < 0x80)
            {
                _rest = rest[(i + 1)..];
                return value <= max ? value : throw TooLarge(value, max);
            }
        }

        throw new WireException("a message ends inside a field");
    }

    public ReadOnlySpan<byte> Slice()
    {
        ulong length = Number();
        if (length > (ulong)_rest.Length)
        {
            throw new WireException("a message ends inside a string");
        }

        var slice = _rest[..(int)length];
        _rest = _rest[(int)length..];
        return slice;
    }
}
