using System.Numerics;

namespace Bwmms.Petri;

/// <summary>The markings found so far, packed and numbered in order of discovery. Edges are not kept: they are worked out again.</summary>
internal sealed class StateSpace
{
    // Repacking costs a pass over every state, so after this many all places are widened together.
    private const int SingleWidenings = 16;
    private const int PageWords = 1 << 16;

    private readonly int _places;
    private MarkingLayout _layout;
    private List<ulong[]> _pages = [];
    private ulong[] _candidate;
    private int[] _slots = new int[1024];
    private int _widenings;

    public StateSpace(int[] initial)
    {
        _places = initial.Length;
        _layout = new MarkingLayout(initial.Select(MarkingLayout.BitsFor));
        _candidate = new ulong[_layout.Words];
        _layout.Pack(initial, _candidate);
        Intern();
    }

    public int Count { get; private set; }

    public long Bytes => (long)Count * _layout.Words * sizeof(ulong);

    public void Read(int state, Span<int> marking) => _layout.Unpack(Packed(_pages, _layout, state), marking);

    /// <summary>The state that a firing leads to, which is added if it is new; -1 if a count would overflow.</summary>
    public int Step(int state, ReadOnlySpan<int> marking, Arc[] effect)
    {
        foreach (var (place, change) in effect)
        {
            long tokens = (long)marking[place] + change;
            if (!_layout.Fits(place, tokens))
            {
                if (tokens > int.MaxValue)
                {
                    return -1;
                }

                Widen(place, MarkingLayout.BitsFor((int)tokens));
            }
        }

        Packed(_pages, _layout, state).CopyTo(_candidate);
        foreach (var (place, change) in effect)
        {
            _layout.Add(_candidate, place, change);
        }

        return Intern();
    }

    private static Span<ulong> Packed(List<ulong[]> pages, MarkingLayout layout, int state)
    {
        int pageBits = BitOperations.Log2((uint)Math.Max(PageWords / layout.Words, 1));
        if (state >> pageBits == pages.Count)
        {
            pages.Add(new ulong[layout.Words << pageBits]);
        }

        return pages[state >> pageBits].AsSpan((state & ((1 << pageBits) - 1)) * layout.Words, layout.Words);
    }

    private int Intern()
    {
        ref int slot = ref SlotOf(_candidate);
        if (slot > 0)
        {
            return slot - 1;
        }

        _candidate.CopyTo(Packed(_pages, _layout, Count));
        slot = ++Count;
        if (Count > _slots.Length / 2)
        {
            Rehash(2 * _slots.Length);
        }

        return Count - 1;
    }

    /// <summary>Open addressing. A slot holds a state's number plus one.</summary>
    private ref int SlotOf(ReadOnlySpan<ulong> packed)
    {
        ulong hash = 0;
        foreach (ulong word in packed)
        {
            hash = (hash ^ word ^ (word >> 29)) * 0x9E3779B97F4A7C15;
            hash ^= hash >> 32;
        }

        int index = (int)hash & (_slots.Length - 1);
        while (_slots[index] > 0 && !packed.SequenceEqual(Packed(_pages, _layout, _slots[index] - 1)))
        {
            index = (index + 1) & (_slots.Length - 1);
        }

        return ref _slots[index];
    }

    private void Rehash(int slots)
    {
        _slots = new int[slots];
        for (int state = 0; state < Count; state++)
        {
            SlotOf(Packed(_pages, _layout, state)) = state + 1;
        }
    }

    private void Widen(int place, int bits)
    {
        bool all = ++_widenings > SingleWidenings && Count > PageWords;
        var layout = new MarkingLayout(Enumerable.Range(0, _places).Select(other => Math.Max(_layout.Bits(other), all || other == place ? bits : 0)));
        List<ulong[]> pages = [];
        int[] marking = new int[_places];
        for (int state = 0; state < Count; state++)
        {
            Read(state, marking);
            layout.Pack(marking, Packed(pages, layout, state));
        }

        (_layout, _pages, _candidate) = (layout, pages, new ulong[layout.Words]);
        Rehash(_slots.Length);
    }
}
