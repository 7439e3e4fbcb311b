using Bwmms.Protocol;

namespace Bwmms.Verification;

internal enum LockEventKind
{
    // A holder's lease, which concerns every key.
    LeaseLapsed,
    LeaseRenewed,

    // At the holder.
    RequestSent,
    RedirectedRequestSent,
    GrantTaken,
    RefusalTaken,
    ReleaseSent,
    WriteBackSent,
    LastWriteBackSent,

    /// <summary>A write-back of the holder's log makes the inode.</summary>
    CreationSent,

    /// <summary>The holder was an edge that has died, and its next run has found the grant in the log.</summary>
    LastWriteBackSentByNextRun,

    // At the host.
    GrantSent,

    /// <summary>A create stands for the request of this grant.</summary>
    OfferSent,
    RefusalSent,
    RevokeSent,
    ReleaseHeard,
    OldReleaseHeard,

    /// <summary>The host was paused between deciding and sending, and has been expelled meanwhile.</summary>
    GrantSentByFormerHost,

    // At the store.
    WriteBackStored,
    LastWriteBackStored,
    CreationStored,

    /// <summary>The inode does not have the number of this holder's X grant, or has it no longer.</summary>
    IsNotWriter,
}

/// <summary><paramref name="Mode"/> is the one that is asked for or granted, or that a revoke or a release leaves.</summary>
internal readonly record struct LockEvent(LockEventKind Kind, LockMode Mode = LockMode.None);
