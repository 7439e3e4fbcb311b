using Bwmms.Protocol;

namespace Bwmms.Coherence;

/// <summary>The holder's state for one key's lock. A subclass adds the data that is cached under the lock.</summary>
internal abstract class HeldLock(InodeKey key)
{
    public InodeKey Key => key;

    /// <summary>
    /// The mode that has been granted and not yet released. To use the lock, check <see cref="Allows"/>, which also looks at the lease
    /// and at a release in progress.
    /// </summary>
    public LockMode Mode { get; set; }

    /// <summary>The mode that a release in progress will leave, or <see cref="LockMode.X"/> if there is no such release.</summary>
    public LockMode Ceiling { get; set; } = LockMode.X;

    public ulong Number { get; set; }

    public HoldLease? Session { get; set; }

    /// <summary>The server that last granted this lock. The next request goes there first.</summary>
    public string? LastHost { get; set; }

    /// <summary>Completes when the request in flight ends. A key has at most one request in flight.</summary>
    public TaskCompletionSource? Asking { get; set; }

    public TaskCompletionSource? GivingBack { get; set; }

    /// <inheritdoc cref="LockRelease.LeavesWriter"/>
    public virtual bool LeavesWriter => false;

    public bool IsIdle => Mode == LockMode.None && Asking is null && GivingBack is null;

    /// <summary>Whether the lock may be used in that mode now. The answer is valid only until the caller next awaits.</summary>
    public bool Allows(LockMode mode) => Mode >= mode && Ceiling >= mode && Session is { IsValid: true };

    public abstract void OnGrant(LockGrant grant);

    /// <summary>
    /// Prepares a release: waits until the lock is not in use, writes back held changes, and drops the cached data that
    /// <paramref name="keep"/> does not cover.
    /// </summary>
    public abstract Task GiveUpAsync(LockMode keep);

    /// <summary>Called after a request for this lock, or a release of it, has ended.</summary>
    public abstract void OnSettled();
}
