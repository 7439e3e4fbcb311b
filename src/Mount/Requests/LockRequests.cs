using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Mount;

/// <summary>The advisory locks of <c>fcntl</c> and <c>flock</c>. Servers keep no queue of waiters, so a blocking call polls.</summary>
internal sealed class LockRequests(MountedFileSystem fs)
{
    public async ValueTask TestAsync(FuseRequest request)
    {
        var (file, wanted) = ReadLock(request);
        await AwaitReleasesAsync(file.Inode, request);
        if (WalGuard.Applies(file, wanted)
            && await WalGuard.EnterAsync(file, wanted, fs.Cache.Upstream.ClientId, request.Abandoned) is not Errno.Ok and var refused)
        {
            if (refused == Errno.EBUSY)
            {
                fs.Cache.Node.Log.WalInUse(SafeText.Escape(file.Open.Cached.Path));
            }

            request.Reply(refused);
            return;
        }

        var (errno, test) = await file.Open.TestLockAsync(wanted, request.Abandoned);
        if (test is null)
        {
            request.Reply(errno);
            return;
        }

        // The pid of another client's lock is hidden, since it means nothing on this machine.
        var found = test.Conflict ?? default;
        var type = found.Kind switch { AdvisoryKind.Shared => LockType.RdLck, AdvisoryKind.Exclusive => LockType.WrLck, _ => LockType.UnLck };
        request.Reply(new FileLock(found.First, found.Last, type, found.Client == fs.Cache.Upstream.ClientId ? found.Pid : 0));
    }

    public async ValueTask SetAsync(FuseRequest request)
    {
        var (file, wanted) = ReadLock(request);
        await AwaitReleasesAsync(file.Inode, request);
        if (wanted is { IsFlock: false, Kind: not AdvisoryKind.Unlock })
        {
            // It is noted now, for a release that comes meanwhile, and again below, for a close that does.
            file.NoteLockOwner(wanted.Owner);
        }

        var errno = Errno.EAGAIN;
        for (int attempt = 0; errno == Errno.EAGAIN && (attempt == 0 || request.Opcode == FuseOpcode.SetLkW); attempt++)
        {
            // As on Linux, a flock is released before it waits to change its kind. Otherwise two readers that both upgrade would deadlock.
            await (attempt == 1 && wanted.IsFlock ? UnlockAsync(file.Open, wanted.Owner, isFlock: true) : default);
            await (attempt == 0 ? Task.CompletedTask : fs.Cache.Node.BackOff(attempt));
            errno = attempt > 0 && (request.IsInterrupted || request.IsAnswered || fs.Ended.IsCompleted)
                ? Errno.EINTR
                : await file.Open.SetLockAsync(wanted, request.Abandoned);
        }

        if (wanted.IsFlock)
        {
            file.FlockOwner = wanted.Kind == AdvisoryKind.Unlock && errno == Errno.Ok ? null : wanted.Owner;
        }
        else if (wanted.Kind != AdvisoryKind.Unlock)
        {
            file.NoteLockOwner(wanted.Owner);
        }

        request.Reply(errno);
    }

    /// <summary>Ends the closing process's locks. The open file's own will end only if this was its last descriptor.</summary>
    public static async ValueTask OnCloseAsync(KernelFile file, ulong process, CancellationToken abandoned)
    {
        file.LockOwners?.Remove(process);
        await EndAsync(file, process);
        foreach (ulong owner in file.LockOwners?.ToList() ?? [])
        {
            await file.Open.NoteCloseAsync(owner, isFlock: false, abandoned);
        }

        await (file.FlockOwner is { } flockOwner ? file.Open.NoteCloseAsync(flockOwner, isFlock: true, abandoned) : default);
    }

    /// <summary>Ends the open file's own locks, once its writes have been written back.</summary>
    /// <remarks>
    /// The kernel names their owner by the open file's address, and a release can wait in line behind read-ahead. So:
    /// 1. The file is closed, and a new open file gets its address.
    /// 2. The new file sets a lock, under the same name.
    /// 3. The release arrives. It must leave that owner's locks to the new file.
    /// </remarks>
    public static Task OnReleaseAsync(KernelFile file, Task writtenBack)
    {
        return file is { FlockOwner: null, LockOwners: null or { Count: 0 } } ? writtenBack : file.Inode.Unlocked = EndAllAsync(file.Inode.Unlocked);

        async Task EndAllAsync(Task earlier)
        {
            await writtenBack;
            foreach (ulong owner in file.LockOwners?.ToList() ?? [])
            {
                await (file.Inode.LockOwners!.GetValueOrDefault(owner) == file ? EndAsync(file, owner) : default);
            }

            await (file.FlockOwner is { } flockOwner ? UnlockAsync(file.Open, flockOwner, isFlock: true) : default);
            await earlier;
        }
    }

    private static async ValueTask AwaitReleasesAsync(KernelInode inode, FuseRequest request)
    {
        while (!inode.Unlocked.IsCompleted && !request.IsAnswered)
        {
            await inode.Unlocked.UnlessAbandoned(request.Abandoned);
        }
    }

    /// <summary>The owner of a <c>flock</c> is always the open file, so its handle names it. No later open file gets the same handle.</summary>
    private (KernelFile File, AdvisoryLock Wanted) ReadLock(FuseRequest request)
    {
        var (handle, owner, (first, last, type, pid), flags, _) = request.Read<LockIn>();
        var kind = type switch { LockType.RdLck => AdvisoryKind.Shared, LockType.WrLck => AdvisoryKind.Exclusive, _ => AdvisoryKind.Unlock };
        bool isFlock = flags.HasFlag(LockFlags.Flock);
        return (fs.Files[handle], new AdvisoryLock(Client: 0, isFlock ? handle : owner, isFlock, kind, first, last, pid));
    }

    private static async ValueTask UnlockAsync(OpenFile open, ulong owner, bool isFlock) =>
        await open.SetLockAsync(new AdvisoryLock(Client: 0, owner, isFlock));

    private static ValueTask EndAsync(KernelFile file, ulong owner) =>
        file.Inode.LockOwners?.Remove(owner) == true ? UnlockAsync(file.Open, owner, isFlock: false) : default;
}
