using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.Extensions.ObjectPool;

namespace Bwmms.MdtCache;

/// <summary>What a table knows of one key. One caller at a time changes it; <see cref="HazardSlots"/> reads it at any time.</summary>
/// <remarks>What a hit reads comes first, and so is mostly in one cache line.</remarks>
[StructLayout(LayoutKind.Explicit)]
internal sealed class Entry : IResettable
{
    [FieldOffset(8)] public InodeKey Key;

    /// <summary>During a hand-over, the server that is taking the key.</summary>
    [FieldOffset(24)] public uint Host;

    [FieldOffset(80)] public ulong Grant;

    /// <summary>Grows whenever the last reference goes, which voids every handle from before. It survives the pool.</summary>
    [FieldOffset(28)] public uint Stamp;

    [FieldOffset(64)] public long LastUsedTimestamp;

    /// <summary>The host's cached state for the inode, or a range's <see cref="RangeHold"/>. It goes when hosting ends.</summary>
    [FieldOffset(72)] public object? Value;

    /// <summary>Null while it is unused. Most entries are, and this keeps them small.</summary>
    [FieldOffset(40)] public Usage? Usage;

    /// <summary>Evict as soon as it is unused.</summary>
    [FieldOffset(35)] public bool Discarded;

    /// <summary>Hosted under its range's grant, so the balancer does not know of it.</summary>
    [FieldOffset(36)] public bool IsCovered;

    /// <summary>While it is covered, the logarithm of its range's size. Every reply gives that size, and this saves finding the range.</summary>
    [FieldOffset(38)] public byte CoverSizeLog;

    /// <summary>It was in use when its range moved, and follows the range as soon as it is unused.</summary>
    [FieldOffset(37)] public bool IsLeftBehind;

    /// <summary>It has had a hit that did not move it on its list.</summary>
    [FieldOffset(33)] public bool WasHit;

    /// <summary>It is near eviction, and takes no more lock-free hits until it is next used.</summary>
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

    /// <summary>Handles given out while hosted, by <see cref="RequestKind"/>. A hand-over waits for these, not for waiters.</summary>
    public RequestCounters InProgress;
}

[InlineArray(5)]
internal struct RequestCounters
{
    private int _first;
}
