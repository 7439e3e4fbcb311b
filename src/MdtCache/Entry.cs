using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.Extensions.ObjectPool;

namespace Bwmms.MdtCache;

/// <summary>
/// What a table knows about one key. One caller at a time changes an entry, but <see cref="HazardSlots"/> may read it at any time.
/// </summary>
/// <remarks>
/// The fields that a hit reads come first, so that they mostly share one cache line.
/// </remarks>
[StructLayout(LayoutKind.Explicit)]
internal sealed class Entry : IResettable
{
    [FieldOffset(8)] public InodeKey Key;

    /// <summary>The key's host or, during a hand-over, the server that is taking the key.</summary>
    [FieldOffset(24)] public uint Host;

    [FieldOffset(80)] public ulong Grant;

    /// <summary>
    /// Grows whenever the last reference is dropped, which voids all earlier handles. It is not reset when the pool reuses the entry, so
    /// an old handle cannot match a new key.
    /// </summary>
    [FieldOffset(28)] public uint Stamp;

    [FieldOffset(64)] public long LastUsedTimestamp;

    /// <summary>The host's cached state for the inode, or a range's <see cref="RangeHold"/>. It is dropped when hosting ends.</summary>
    [FieldOffset(72)] public object? Value;

    /// <summary>Null while the entry is unused. Most entries are, so keeping the counts in a separate object saves memory.</summary>
    [FieldOffset(40)] public Usage? Usage;

    /// <summary>Evict the entry as soon as it is unused.</summary>
    [FieldOffset(35)] public bool Discarded;

    /// <summary>Hosted under its range's grant, so the balancer does not know of it.</summary>
    [FieldOffset(36)] public bool IsCovered;

    /// <summary>For a covered entry, log2 of its range's size. Every reply carries that size, and this saves a lookup of the range.</summary>
    [FieldOffset(38)] public byte CoverSizeLog;

    /// <summary>The key was in use when its range was recalled. It is released as soon as it is unused, so that it follows the range.</summary>
    [FieldOffset(37)] public bool IsLeftBehind;

    /// <summary>The second-chance bit: the entry has had a lock-free hit, which did not move it on its LRU list.</summary>
    [FieldOffset(33)] public bool WasHit;

    /// <summary>The entry is about to be evicted, so lock-free hits are refused. Its next use under the lock clears this.</summary>
    [FieldOffset(34)] public bool IsClosing;

    [FieldOffset(0)] public Entry? HashNext;
    [FieldOffset(48)] public Entry? Older;
    [FieldOffset(56)] public Entry? Newer;

    [FieldOffset(32)] private volatile EntryState _state;

    public EntryState State => _state;

    public bool IsHosted => State is EntryState.Ldt or EntryState.HandingOver;

    public int References => Usage?.References ?? 0;

    public bool HasRequestsInProgress => Usage is { } usage && ((ReadOnlySpan<int>)usage.InProgress).ContainsAnyExcept(0);

    public void Fire(Trigger trigger) => _state = Lifecycle.Next(State, trigger);

    public bool TryReset()
    {
        (Key, Host, Grant, Value, Discarded, WasHit, IsClosing) = (default, 0, 0, null, false, false, false);
        return State == EntryState.NoEntry && Usage is null;
    }
}

/// <summary>The counts of an entry that is in use.</summary>
internal sealed class Usage
{
    /// <summary>Handles and waiters; for a range, also the keys that it covers.</summary>
    public int References;

    /// <summary>
    /// Open handles that were given out while the key was hosted, by <see cref="RequestKind"/>. A hand-over waits for these, but not for
    /// waiters.
    /// </summary>
    public RequestCounters InProgress;
}

[InlineArray(5)]
internal struct RequestCounters
{
    private int _first;
}
