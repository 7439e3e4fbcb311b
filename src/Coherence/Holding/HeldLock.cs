using Bwmms.Protocol;

namespace Bwmms.Coherence;

/// <summary>One key's lock at its holder. What is cached under it derives from this.</summary>
internal abstract class HeldLock(InodeKey key)
{
    public InodeKey Key => key;

    /// <summary>What has been granted and not yet released. Only <see cref="Allows"/> says what it may be used for.</summary>
    public LockMode Mode { get; set; }

    /// <summary>What it is going down to, and <see cref="LockMode.X"/> if it is not.</summary>
    public LockMode Ceiling { get; set; } = LockMode.X;

    public ulong Number { get; set; }

    public HoldTerms? Session { get; set; }

    /// <summary>The server that granted it last, which is the first to ask next time.</summary>
    public string? LastHost { get; set; }

    /// <summary>At most one request is out for a key.</summary>
    public TaskCompletionSource? Asking { get; set; }

    public TaskCompletionSource? GivingBack { get; set; }

    public bool IsIdle => Mode == LockMode.None && Asking is null && GivingBack is null;

    /// <summary>Holds only until the caller next awaits.</summary>
    public bool Allows(LockMode mode) => Mode >= mode && Ceiling >= mode && Session is { IsValid: true };

    public abstract void OnGrant(LockGrant grant);

    /// <summary>Waits while the lock is busy, writes back what has changed, and drops what <paramref name="keep"/> does not cover.</summary>
    public abstract Task GiveUpAsync(LockMode keep);

    /// <summary>A request or a release has ended.</summary>
    public abstract void OnSettled();
}
