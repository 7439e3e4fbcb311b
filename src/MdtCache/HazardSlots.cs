using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Bwmms.MdtCache;

/// <summary>Where one thread says which key it is using. Only that thread posts a key; whoever has the handle clears it.</summary>
[StructLayout(LayoutKind.Explicit)]
internal sealed class HazardSlot(HazardSlot? next)
{
    public const long HashBits = uint.MaxValue;

    /// <summary>The same thread's next slot.</summary>
    [FieldOffset(0)] public readonly HazardSlot? Next = next;

    /// <summary>The number of its uses, over the hash that is posted or over 0.</summary>
    [FieldOffset(8)] public long Posted;

    [FieldOffset(16)] public long Hits;

    /// <summary>Keeps another thread's slot out of this cache line.</summary>
    [FieldOffset(72)] public long Padding;

    public void Clear(long posted)
    {
        if (Posted == posted)
        {
            Volatile.Write(ref Posted, posted & ~HashBits);
        }
    }
}

/// <summary>
/// Hits that take no lock, use no atomic instruction and write nothing that is shared, after the manner of hazard
/// pointers. A caller posts its key's hash in a slot of its own and then looks at the entry; an evictor marks the entry
/// and then looks at the slots. At least one sees the other, because the evictor fences every processor in between.
/// </summary>
internal sealed class HazardSlots(EntryIndex index, uint localHost)
{
    private const int MaxThreadId = 1024;
    private const int SlotsPerThread = 4;

    // That fence costs microseconds, so the next victims are marked with this one.
    private const int ClosedAtOnce = 64;

    // Cheaper to read than the thread's id itself. It is 0, which no thread has, until the thread is admitted somewhere.
    [ThreadStatic]
    private static int t_thread;

    private readonly HazardSlot?[] _byThread = new HazardSlot?[MaxThreadId];
    private readonly List<HazardSlot> _all = [];

    public long Hits => _all.Sum(slot => slot.Hits);

    /// <summary>Under the lock: lets the calling thread hit without the lock from now on. A later thread that gets its id inherits the slots.</summary>
    public void Admit()
    {
        int thread = t_thread = Environment.CurrentManagedThreadId < MaxThreadId ? Environment.CurrentManagedThreadId : 0;
        for (int made = 0; thread > 0 && made < SlotsPerThread && (made > 0 || _byThread[thread] is null); made++)
        {
            _all.Add(_byThread[thread] = new HazardSlot(_byThread[thread]));
        }
    }

    /// <summary>False if the key is absent or changing, or this thread has no free slot. The caller then takes the lock.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryProtect(InodeKey key, out EntryHandle handle)
    {
        var slot = _byThread[t_thread];
        while (slot is not null && (slot.Posted & HazardSlot.HashBits) != 0)
        {
            slot = slot.Next;
        }

        if (slot is not null)
        {
            int hash = key.GetHashCode();
            long posted = slot.Posted + HazardSlot.HashBits + 1 + TagOf(hash);
            Volatile.Write(ref slot.Posted, posted);
            if (index.Peek(key.Ino, hash) is { } entry && TryRead(entry, key, out uint host, out bool isHosted))
            {
                slot.Hits++;
                handle = new EntryHandle(slot, posted, key, host, isHosted);
                return true;
            }

            slot.Clear(posted);
        }

        handle = default;
        return false;
    }

    /// <summary>Under the lock, for an unused entry. True if no slot protects it, and then nobody will.</summary>
    public bool TryClose(Entry entry)
    {
        if (!entry.IsClosing)
        {
            var next = entry;
            for (int marked = 0; next is not null && marked < ClosedAtOnce; marked++, next = next.Newer)
            {
                next.IsClosing = true;
            }

            Interlocked.MemoryBarrierProcessWide();
        }

        long tag = TagOf(entry.Key.GetHashCode());
        foreach (var slot in _all)
        {
            if ((Volatile.Read(ref slot.Posted) & HazardSlot.HashBits) == tag)
            {
                return false;
            }
        }

        return true;
    }

    private static long TagOf(int hash) => (uint)hash | 0x8000_0000;

    /// <summary>The entry may be recycled meanwhile, and its stamp then shows that what was read is of two keys.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryRead(Entry entry, InodeKey key, out uint host, out bool isHosted)
    {
        uint stamp = Volatile.Read(ref entry.Stamp);
        var state = entry.State;
        host = entry.Host;
        isHosted = host == localHost;
        if (state != (isHosted ? EntryState.Ldt : EntryState.Rdt) || entry.Key != key || entry.IsClosing)
        {
            return false;
        }

        if (!entry.WasHit)
        {
            entry.WasHit = true;
        }

        Volatile.ReadBarrier();
        return entry.Stamp == stamp;
    }
}
