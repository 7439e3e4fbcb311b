using System.Runtime.CompilerServices;
using Microsoft.Extensions.ObjectPool;

namespace Bwmms.MdtCache;

/// <summary>What a table knows of one key. Guarded by the table's lock.</summary>
internal sealed class Entry : IResettable
{
    public InodeKey Key;

    /// <summary>During a hand-over, the server that is taking the key.</summary>
    public uint Host;

    public ulong Grant;

    /// <summary>Handles and waiters.</summary>
    public int References;

    /// <summary>Grows whenever the last reference goes, which voids every handle from before. It survives the pool.</summary>
    public uint Stamp;

    public long LastUsedTimestamp;

    /// <summary>The host's cached state for the inode. It goes when hosting ends.</summary>
    public object? Value;

    /// <summary>Evict as soon as it is unused.</summary>
    public bool Discarded;

    /// <summary>Handles given out while hosted, by <see cref="RequestKind"/>. A hand-over waits for these, not for waiters.</summary>
    public RequestCounters InProgress;

    public Entry? HashNext;
    public Entry? Older;
    public Entry? Newer;

    public EntryState State { get; private set; }

    public bool IsHosted => State is EntryState.Ldt or EntryState.HandingOver;

    public bool HasRequestsInProgress => ((ReadOnlySpan<int>)InProgress).ContainsAnyExcept(0);

    public void Fire(Trigger trigger) => State = Lifecycle.Next(State, trigger);

    public bool TryReset()
    {
        (Key, Host, Grant, Value, Discarded) = (default, 0, 0, null, false);
        return State == EntryState.NoEntry && References == 0;
    }
}

[InlineArray(5)]
internal struct RequestCounters
{
    private int _first;
}
