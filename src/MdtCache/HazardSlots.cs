using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Bwmms.MdtCache;

/// <summary>
/// A slot in which one thread publishes the key that it is using. Only that thread fills the slot, but any thread that disposes of the
/// handle may clear it.
/// </summary>
[StructLayout(LayoutKind.Explicit)]
internal sealed class HazardSlot(HazardSlot? next)
{
    public const long HashBits = uint.MaxValue;

    /// <summary>The same thread's next slot.</summary>
    [FieldOffset(0)] public readonly HazardSlot? Next = next;

    /// <summary>
    /// The low 32 bits are the published key's hash, or 0 if the slot is free. The high bits count the slot's uses, so that a stale copy
    /// of a handle cannot clear a later use.
    /// </summary>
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
/// Lock-free hits, in the manner of hazard pointers. A hit takes no lock, uses no atomic instruction, and writes no shared memory except
/// to set an entry's second-chance bit.
/// </summary>
/// <remarks>
/// The race to close is a reader taking an entry while an evictor removes it:
/// 1. The reader publishes the key's hash in its own slot, and then checks that the entry is not marked <see cref="Entry.IsClosing"/>.
/// 2. The evictor marks the entry, issues a memory barrier on every processor, and then checks that no slot has the hash.
///
/// Because of the barrier, at least one sees the other's write. Either the reader falls back to the lock, or the evictor spares the
/// entry.
/// </remarks>
internal sealed class HazardSlots(EntryIndex index, uint localHost)
{
    private const int MaxThreadId = 1024;
    private const int SlotsPerThread = 4;

    // The process-wide barrier costs microseconds, so one barrier marks this many of the oldest entries.
    private const int ClosedAtOnce = 64;

    // Caches the managed thread id, which is slower to read. It is 0, which is no thread's id, until some table admits the thread.
    [ThreadStatic]
    private static int t_thread;

    private readonly HazardSlot?[] _byThread = new HazardSlot?[MaxThreadId];
    private readonly List<HazardSlot> _all = [];

    public long Hits => _all.Sum(slot => slot.Hits);

    /// <summary>
    /// Gives the calling thread its slots, so that its later hits need no lock. Call under the table's lock. A later thread with the same
    /// id inherits the slots.
    /// </summary>
    public void Admit()
    {
        int thread = t_thread = Environment.CurrentManagedThreadId < MaxThreadId ? Environment.CurrentManagedThreadId : 0;
        for (int made = 0; thread > 0 && made < SlotsPerThread && (made > 0 || _byThread[thread] is null); made++)
        {
            _all.Add(_byThread[thread] = new HazardSlot(_byThread[thread]));
        }
    }

    /// <summary>
    /// Tries a lock-free hit. Returns false if the key is absent or changing, or if this thread has no free slot. The caller then takes
    /// the lock.
    /// </summary>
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

    /// <summary>
    /// Returns true if an unused entry may be evicted: no slot protects it, and no new lock-free hit can. Call under the table's lock.
    /// </summary>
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

    /// <summary>
    /// Reads an entry as a seqlock reader would. The entry may be recycled for another key during the read, which would mix the fields of
    /// two keys. Its stamp then differs, and the read fails.
    /// </summary>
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
