using System.Text;
using Bwmms.MdtCache;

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

    /// <summary>A field that a later version appends is absent from an older peer's messages.</summary>
    public readonly bool IsAtEnd => _rest.IsEmpty;

    public ulong Number(ulong max = ulong.MaxValue)
    {
        ulong value = 0;
        for (int i = 0; i < _rest.Length; i++)
        {
            byte next = _rest[i];
            if (i == 9 && next > 1)
            {
                throw new WireException("a number has more than 64 bits");
            }

            value |= (ulong)(next & 0x7F) << (7 * i);
            if (next < 0x80)
            {
                _rest = _rest[(i + 1)..];
                return value <= max ? value : throw new WireException($"a field is {value}, and its limit is {max}");
            }
        }

        throw new WireException("a message ends inside a field");
    }

    public uint UInt32() => (uint)Number(uint.MaxValue);

    public long Signed()
    {
        ulong value = Number();
        return (long)(value >> 1) ^ -(long)(value & 1);
    }

    public bool Flag() => Number(1) == 1;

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

    private ReadOnlySpan<byte> Slice()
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
