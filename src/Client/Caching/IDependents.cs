using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// Caches that depend on this client's locks: the kernel's under a mount, or those of an edge's own clients. The client releases a lock only
/// after they have stopped using it.
/// </summary>
internal interface IDependents
{
    /// <summary>
    /// Completes when the dependents rely on no more than <paramref name="keep"/>. It must not wait for an operation that needs this inode.
    /// </summary>
    Task RevokeAsync(CachedFile inode, LockMode keep);

    /// <summary>
    /// Revokes what conflicts with an operation that is passing through this cache and needs the inode. Returns the failure with which the
    /// operation must end if a stranded writer is in its way, and otherwise null.
    /// </summary>
    ValueTask<Failure?> RevokeConflictingAsync(CachedFile inode, Operation operation) => default;

    /// <summary>Called when a change to the inode has ended upstream, before the change's sender gets the answer.</summary>
    Task AfterChangeAsync(CachedFile inode) => Task.CompletedTask;

    /// <summary>Whether the lock of a file that was created through this cache is likely to be used here.</summary>
    bool WantsNewFile(InodeKey file) => true;

    /// <summary>Whether a dependent may still write back to the file, so that this client's grant must outlast its lock.</summary>
    bool MayHoldWrites(InodeKey file) => false;

    /// <summary>Decides about a stranded writer that the servers name, and that is not this client's cache itself.</summary>
    ValueTask<WriterVerdict> JudgeWriterAsync(Holding writer) => new(WriterVerdict.End);
}

/// <summary>Keeps a copy of a cache's held writes, as an edge does on its disk. It is told what becomes of them.</summary>
internal interface IWriteKeeper
{
    /// <summary>A write-back has begun. It carries all the writes to the file so far, and no later one.</summary>
    void OnWriteBack(CachedFile file);

    /// <summary>That write-back has landed. No other change to the file is sent until this completes.</summary>
    Task OnStoredAsync(CachedFile file);

    /// <summary>
    /// The writes under a grant have been refused. Returns false if they turn out not to be lost. If the cache only gives up sending them, as
    /// it closes, this is not called.
    /// </summary>
    Task<bool> OnRefusedAsync(CachedFile file, WriteGrant grant, IReadOnlyList<Extent> writes, Errno cause);

    /// <summary>Writes to the file have been lost: those that were just refused, or some that an edge upstream had taken.</summary>
    void OnLoss(CachedFile file, Errno cause, bool wasAtEdge);
}
