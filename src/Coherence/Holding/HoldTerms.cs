using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>What some locks rest on, and so lose together: a session with their grantor, or a close-to-open edge's TTL.</summary>
internal abstract class HoldTerms
{
    public Dictionary<InodeKey, HeldLock> Locks { get; } = [];

    /// <summary>To the grantor, if there is one.</summary>
    public abstract OutboundConnection? Connection { get; }

    public abstract TimeSpan LeaseLeft { get; }

    public string? Address => Connection?.Address;

    public bool IsValid => Connection?.Closed is null && LeaseLeft > TimeSpan.Zero;

    public abstract void Release(LockRelease release);
}
