using System.Numerics;

namespace Bwmms.Petri;

/// <summary>Packs a marking into 64-bit words, with as few bits for each place as its counts have needed so far.</summary>
internal sealed class MarkingLayout
{
    private readonly (int Word, int Shift, int Bits)[] _fields;

    public MarkingLayout(IEnumerable<int> bits)
    {
        var (word, shift) = (0, 0);
        _fields = [.. bits.Select(width =>
        {
            (word, shift) = shift + width > 64 ? (word + 1, width) : (word, shift + width);
            return (word, shift - width, width);
        })];
        Words = word + 1;
    }

    public int Words { get; }

    public static int BitsFor(int tokens) => BitOperations.Log2((uint)tokens) + 1;

    public int Bits(int place) => _fields[place].Bits;

    public bool Fits(int place, long tokens) => tokens >> _fields[place].Bits == 0;

    /// <summary>The result must fit the place's field.</summary>
    public void Add(Span<ulong> packed, int place, int tokens) => packed[_fields[place].Word] += (ulong)((long)tokens << _fields[place].Shift);

    public void Pack(ReadOnlySpan<int> marking, Span<ulong> packed)
    {
        packed.Clear();
        for (int place = 0; place < marking.Length; place++)
        {
            Add(packed, place, marking[place]);
        }
    }

    public void Unpack(ReadOnlySpan<ulong> packed, Span<int> marking)
    {
        for (int place = 0; place < marking.Length; place++)
        {
            var (word, shift, bits) = _fields[place];
            marking[place] = (int)((packed[word] >> shift) & ((1ul << bits) - 1));
        }
    }
}
