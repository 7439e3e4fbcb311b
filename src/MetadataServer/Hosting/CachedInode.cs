using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>What a host knows of one inode. It hangs on the MDT entry, and goes when hosting ends.</summary>
internal sealed class CachedInode
{
    private Queue<TaskCompletionSource>? _queue;
    private bool _locked;

    /// <summary>Includes changes that are not durable yet. Null until it has been read.</summary>
    public InodeRow? Row { get; set; }

    /// <summary>Identifies a directory's names in the <see cref="NameCache"/>.</summary>
    public NameSet? Names { get; set; }

    /// <summary>The commit of its latest change. Nothing that was read from it may leave the server before that.</summary>
    public Task<CommitResult>? LastWrite { get; set; }

    /// <summary>It exists, nobody is working on it, and the store has all that it shows.</summary>
    public static Predicate<object?> IsAtRest { get; } =
        value => value is CachedInode { _locked: false, Row.LinkCount: > 0, LastWrite: null or { IsCompleted: true } };

    /// <summary>First come, first served.</summary>
    public Task LockAsync()
    {
        if (!_locked)
        {
            _locked = true;
            return Task.CompletedTask;
        }

        var turn = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        (_queue ??= new()).Enqueue(turn);
        return turn.Task;
    }

    public void Unlock()
    {
        if (_queue is not null && _queue.TryDequeue(out var next))
        {
            next.SetResult();
        }
        else
        {
            (_locked, _queue) = (false, null);
        }
    }

    /// <summary>Changes to it have been refused, so only the store is right.</summary>
    public void Forget() => (Row, Names, LastWrite) = (null, null, null);
}
