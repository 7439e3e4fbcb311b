using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>
/// What keeps a set of locks valid: a session with their grantor, or a close-to-open edge's TTLs. If it ends, all its locks are lost
/// together.
/// </summary>
internal abstract class HoldLease
{
    public Dictionary<InodeKey, HeldLock> Locks { get; } = [];

    /// <summary>The connection to the grantor. Null for the locks that a close-to-open edge grants itself.</summary>
    public abstract OutboundConnection? Connection { get; }

    public abstract TimeSpan LeaseLeft { get; }

    /// <inheritdoc cref="LockGrant.TakesLog"/>
    public bool TakesLog { get; protected set; }

    public string? Address => Connection?.Address;

    public bool IsValid => Connection?.Closed is null && LeaseLeft > TimeSpan.Zero;

    public abstract void Release(LockRelease release);
}
