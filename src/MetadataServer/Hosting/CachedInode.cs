using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>What a host knows of one inode. It hangs on the MDT entry, and goes when hosting ends.</summary>
internal sealed class CachedInode
{
    private FairQueue _queue;

    /// <summary>Includes changes that are not durable yet. Null until it has been read.</summary>
    public InodeRow? Row { get; set; }

    /// <summary>Identifies a directory's names in the <see cref="NameCache"/>.</summary>
    public NameSet? Names { get; set; }

    /// <summary>The commit of its latest change. Nothing that was read from it may leave the server before that.</summary>
    public Task<CommitResult>? LastWrite { get; set; }

    /// <summary>It exists, nobody is working on it, no client has changes to it, and the store has all that it shows.</summary>
    public bool IsAtRest => !_queue.IsTaken && Row is { LinkCount: > 0, Writer: 0 } && LastWrite is null or { IsCompleted: true };

    public Task LockAsync() => _queue.EnterAsync();

    public void Unlock() => _queue.Leave();

    /// <summary>Changes to it have been refused, so only the store is right.</summary>
    public void Forget() => (Row, Names, LastWrite) = (null, null, null);
}
