using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>A host's cached state for one inode. It is stored in the inode's MDT entry, and is dropped when hosting ends.</summary>
internal sealed class CachedInode
{
    private FairQueue _queue;

    /// <summary>The inode, including changes that are not durable yet. Null until it has been read from the store.</summary>
    public InodeRow? Row { get; set; }

    /// <summary>Identifies a directory's names in the <see cref="NameCache"/>.</summary>
    public NameSet? Names { get; set; }

    /// <summary>
    /// The commit of the inode's latest change. A reply that is based on this inode must wait for it, or a client could see a change that
    /// is then lost.
    /// </summary>
    public Task<CommitResult>? LastWrite { get; set; }

    /// <summary>The commit that last cleared the inode's writer. If it is lost, that writer's changes may still be applied.</summary>
    public Task<CommitResult>? EndOfWriter { get; set; }

    /// <summary>
    /// Whether <see cref="Row"/> can be served without a transaction: the inode has a name, is not locked, has no client that may hold
    /// writes, and has no commit in progress.
    /// </summary>
    public bool IsAtRest => !_queue.IsTaken && Row is { LinkCount: > 0, Writer: 0 } && LastWrite is null or { IsCompleted: true };

    public Task LockAsync() => _queue.EnterAsync();

    public void Unlock() => _queue.Leave();

    /// <summary>Drops the cached state after the store has refused a change to the inode, so that the next use reads the store.</summary>
    public void Forget() => (Row, Names, LastWrite) = (null, null, null);
}
