using System.Runtime.InteropServices;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>The advisory locks of <c>fcntl</c> and <c>flock</c>. Servers keep no queue of waiters, so a blocking call polls.</summary>
internal sealed class LockRequests(MountedFileSystem fs)
{
    private const int Shared = 1;
    private const int Exclusive = 2;
    private const int NoWait = 4;

    // The lock owners that have used each handle. An open file description's locks end when it is released, and the kernel does not name their
    // owner then.
    private readonly Dictionary<ulong, HashSet<ulong>> _ownersByHandle = [];

    public async ValueTask TestAsync(FuseRequest request, FuseFile file, AdvisoryLock wanted)
    {
        var (errno, test) = await fs.Files[file].File.TestLockAsync(wanted, request.Abandoned);
        if (test is null)
        {
            request.Reply(errno);
            return;
        }

        // The pid of another client's lock is hidden, since it means nothing on this machine.
        var found = test.Conflict ?? default;
        request.Reply(FileLock.Of(found.Client == fs.Cache.Upstream.ClientId ? found : found with { Pid = 0 }));
    }

    public ValueTask FlockAsync(FuseRequest request, FuseFile file, int operation)
    {
        var kind = (operation & Shared) != 0 ? AdvisoryKind.Shared : (operation & Exclusive) != 0 ? AdvisoryKind.Exclusive : AdvisoryKind.Unlock;
        return SetAsync(request, file, new AdvisoryLock(Client: 0, file.LockOwner, IsFlock: true, kind), waits: (operation & NoWait) == 0);
    }

    public async ValueTask SetAsync(FuseRequest request, FuseFile file, AdvisoryLock wanted, bool waits)
    {
        var (open, inode) = fs.Files[file];
        var errno = Errno.EAGAIN;
        for (int attempt = 0; errno == Errno.EAGAIN && (attempt == 0 || waits); attempt++)
        {
            // As on Linux, a flock is released before it waits to change its kind. Otherwise two readers that both upgrade would deadlock.
            await (attempt == 1 && wanted.IsFlock ? UnlockAsync(open, wanted.Owner, isFlock: true) : default);
            await (attempt == 0 ? Task.CompletedTask : fs.Cache.Node.BackOff(attempt));
            errno = attempt > 0 && (request.IsInterrupted || request.IsAnswered || fs.Ended.IsCompleted)
                ? Errno.EINTR
                : await open.SetLockAsync(wanted, request.Abandoned);
        }

        if (!wanted.IsFlock && wanted.Kind != AdvisoryKind.Unlock)
        {
            (inode.LockOwners ??= []).Add(wanted.Owner);
            (CollectionsMarshal.GetValueRefOrAddDefault(_ownersByHandle, file.Handle, out _) ??= []).Add(wanted.Owner);
        }

        request.Reply(errno);
    }

    public async ValueTask OnCloseAsync(FuseFile file, OpenFile open, KernelInode inode)
    {
        _ownersByHandle.GetValueOrDefault(file.Handle)?.Remove(file.LockOwner);
        await EndAsync(open, inode, file.LockOwner);
    }

    public async ValueTask OnReleaseAsync(FuseFile file)
    {
        var (open, inode) = fs.Files[file];
        foreach (ulong owner in _ownersByHandle.Remove(file.Handle, out var owners) ? owners : [])
        {
            await EndAsync(open, inode, owner);
        }

        await (file.Bits.HasFlag(FileBits.ReleasesFlock) ? UnlockAsync(open, file.LockOwner, isFlock: true) : default);
    }

    private static async ValueTask UnlockAsync(OpenFile open, ulong owner, bool isFlock) =>
        await open.SetLockAsync(new AdvisoryLock(Client: 0, owner, isFlock));

    private static ValueTask EndAsync(OpenFile open, KernelInode inode, ulong owner) =>
        inode.LockOwners?.Remove(owner) == true ? UnlockAsync(open, owner, isFlock: false) : default;
}
