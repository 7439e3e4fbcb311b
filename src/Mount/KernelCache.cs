using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Keeps the kernel's caches of names and attributes coherent with this client's locks.</summary>
/// <remarks>
/// 1. A reply to the kernel has a timeout only while the lock is held, and that timeout never outlasts the lease.
/// 2. When the lock is revoked, the <see cref="Notifier"/> tells the kernel to expire what it has cached.
/// 3. The revoke ends when that notification succeeds or when the timeouts have run out, whichever comes first.
///
/// Waiting only for the notification could deadlock. It can block on a kernel lock that a request holds, that request can be waiting for
/// another client, and that client can be waiting for this revoke.
///
/// A revoke does not wait for pages to be dropped: see <see cref="KernelPages"/>.
/// </remarks>
internal sealed class KernelCache : IDependents
{
    private const int LeastPruned = 1024;
    private static readonly TimeSpan LongestTimeout = TimeSpan.FromSeconds(1);

    // The kernel's timeout can end later than this process expects: it is counted in ticks, and from when the calling process wakes up.
    private static readonly TimeSpan Slack = TimeSpan.FromMilliseconds(20);

    // A revoke waits this long after a directory's last lookup before it expires names. Otherwise:
    // 1. A lookup is answered with a timeout, but the calling process has not run yet.
    // 2. The notification expires the name.
    // 3. The calling process runs, and sets the timeout. The kernel now caches the name without a lock.
    private static readonly TimeSpan LookupWindow = TimeSpan.FromMilliseconds(50);

    // The timeout of attributes that a notification could overtake, and that a revoke must therefore wait out. It lasts for the rest of the
    // system call, which would otherwise ask for them again.
    private static readonly TimeSpan BriefTimeout = TimeSpan.FromMilliseconds(10);

    private readonly ClientCache _cache;
    private readonly Notifier _notifier;
    private readonly Dictionary<ulong, KernelInode> _byId = [];
    private readonly Dictionary<InodeKey, KernelInode> _byKey = [];

    // The kernel puts this in each file handle, and refuses a handle that has another. The node id has the inode's own generation, so this
    // one tells file systems apart, and mounts of different directories.
    private readonly uint _generation;

    // It starts at random, so that an earlier process's handle does not lead to another file.
    private ulong _lastTemporaryId;

    public KernelCache(ClientCache cache, Notifier notifier, InodeKey root)
    {
        (_cache, _notifier) = (cache, notifier);
        _byId[NodeIds.Root] = _byKey[root] = new KernelInode(NodeIds.Root, root, notifier) { Lookups = 1 };
        _generation = (uint)(cache.Upstream.StoreId ^ root.Ino ^ (root.Generation * 0x9E3779B9));
        _lastTemporaryId = NodeIds.FirstTemporary + (ulong)Random.Shared.NextInt64(1L << 62);
    }

    public KernelInode this[ulong id] => _byId[id];

    private TimeSpan Now => _cache.Node.Clock.GetElapsedTime(0);

    /// <summary>The key for an id from a file handle, which the kernel may have forgotten.</summary>
    public InodeKey? KeyOf(ulong id) => _byId.GetValueOrDefault(id)?.Key ?? NodeIds.KeyOf(id);

    /// <summary>
    /// Builds an entry reply, and adds one to the inode's lookup count. Only in the reply to a LOOKUP do the attributes get a full timeout,
    /// because the kernel accepts those of other replies even when they arrive late. The name is empty if the kernel did not ask by one.
    /// </summary>
    public EntryOut Enter(ulong parent, ReadOnlyMemory<byte> name, InodeAttributes attributes, bool isLookup)
    {
        if (!_byKey.TryGetValue(attributes.Key, out var inode))
        {
            ulong id = NodeIds.Of(attributes.Key) ?? ++_lastTemporaryId;
            inode = _byKey[attributes.Key] = _byId[id] = new KernelInode(id, attributes.Key, _notifier);
        }

        inode.Lookups++;
        inode.IsWalIndex |= WalGuard.IsIndexName(name.Span);
        var told = Tell(inode, attributes, mayCache: isLookup);
        if (!isLookup && attributes.Kind == InodeKind.File && TimeoutOfAttributes(inode) > TimeSpan.Zero)
        {
            (told, inode.BriefAttributesUntil) = (KernelAttributes.Of(inode.Told!, BriefTimeout), Now + BriefTimeout + Slack);
        }

        var nameValidFor = name.IsEmpty ? TimeSpan.Zero : Promise(this[parent], name, inode.Key);
        return KernelAttributes.Entry(inode.Id, inode.Id == NodeIds.Root ? 0 : _generation, nameValidFor, told);
    }

    /// <summary>
    /// The attributes to give the kernel, and their timeout. Send the reply before the next await, so that no revoke comes in between.
    /// </summary>
    public AttrOut Tell(KernelInode inode, InodeAttributes attributes, bool mayCache)
    {
        inode.Told = FindServing(inode)?.Attributes ?? attributes;
        var validFor = mayCache ? TimeoutOfAttributes(inode) : TimeSpan.Zero;
        inode.AttributesUntil = validFor > TimeSpan.Zero ? Now + validFor + Slack : inode.AttributesUntil;
        return KernelAttributes.Of(inode.Told, validFor);
    }

    /// <summary>
    /// Records a rename. The kernel keeps a name's timeout when the name moves, so the name is now tracked under its new directory's
    /// lock. If that lock is not held, the name is expired at once.
    /// </summary>
    public void Move(KernelInode from, ReadOnlyMemory<byte> oldName, KernelInode to, ReadOnlyMemory<byte> newName, bool isExchange)
    {
        var (moved, displaced) = (from.NamesUntil?.GetValueOrDefault(oldName), to.NamesUntil?.GetValueOrDefault(newName));
        Arrive(to, newName, moved);
        Arrive(from, oldName, isExchange ? displaced : null);

        void Arrive(KernelInode directory, ReadOnlyMemory<byte> name, TimeSpan? until)
        {
            if (until > Now && _cache.Inodes.Find(directory.Key)?.Allows(LockMode.S) == true)
            {
                (directory.NamesUntil ??= new(NameComparer.Instance))[name] = until.Value;
            }
            else if (until > Now)
            {
                _notifier.ExpireNames(directory.Id, [name], () => { });
            }
        }
    }

    public void Forget(ulong id, ulong lookups)
    {
        if (id != NodeIds.Root && (_byId[id].Lookups -= lookups) == 0 && _byId.Remove(id, out var inode))
        {
            _byKey.Remove(inode.Key);
        }
    }

    public async Task RevokeAsync(CachedFile file, LockMode keep)
    {
        if (keep > LockMode.None || !_byKey.TryGetValue(file.Key, out var inode))
        {
            return;
        }

        inode.Pages.Drop();
        var attributes = UntilToldOr(inode.AttributesUntil, done => _notifier.ExpireAttributes(inode.Id, done));
        if (inode.NamesUntil?.Values.DefaultIfEmpty().Max() is { } until && until > Now)
        {
            var settled = inode.LastNameAt + LookupWindow;
            await (settled > Now ? _cache.Node.Delay((settled < until ? settled : until) - Now) : Task.CompletedTask);
            await UntilToldOr(
                until, done => _notifier.ExpireNames(inode.Id, [.. inode.NamesUntil.Keys.Where(name => inode.NamesUntil[name] > Now)], done));
        }

        await attributes;
        await (inode.BriefAttributesUntil > Now ? _cache.Node.Delay(inode.BriefAttributesUntil - Now) : Task.CompletedTask);
        (inode.AttributesUntil, inode.NamesUntil) = (default, null);
    }

    public void Close() => _notifier.Close();

    private CachedFile? FindServing(KernelInode inode) => _cache.Inodes.Find(inode.Key) is { } found && found.Serves(LockMode.S) ? found : null;

    /// <summary>There is none if a write-back will change them without the kernel's knowledge.</summary>
    private TimeSpan TimeoutOfAttributes(KernelInode inode) =>
        FindServing(inode) is { WriteBackChangesAttributes: false } file && !inode.MustAskAgain ? Timeout(file) : TimeSpan.Zero;

    /// <summary>
    /// How long the kernel may cache under a lock. For a directory this is at most the time for which the lock has been held, so a
    /// contended lock can be released quickly.
    /// </summary>
    private TimeSpan Timeout(CachedFile file)
    {
        var age = file.Stored!.Kind == InodeKind.Directory ? _cache.Node.Clock.GetElapsedTime(file.GrantedAt) : LongestTimeout;
        var timeout = TimeSpan.FromTicks(Math.Min(Math.Min(LongestTimeout.Ticks, age.Ticks), (file.Session!.LeaseLeft - Slack).Ticks));
        return timeout < Slack ? TimeSpan.Zero : timeout;
    }

    private TimeSpan Promise(KernelInode directory, ReadOnlyMemory<byte> name, InodeKey child)
    {
        var validFor = _cache.Inodes.Find(directory.Key) is { } file && file.ServesName(name) && file.Names!.Find(name)?.Key == child
            ? Timeout(file)
            : default;
        if (validFor > TimeSpan.Zero)
        {
            var names = directory.NamesUntil ??= new(NameComparer.Instance);
            if (names.Count > Math.Max(directory.PruneAt, LeastPruned))
            {
                names = directory.NamesUntil = names.Where(promised => promised.Value > Now).ToDictionary(NameComparer.Instance);
                directory.PruneAt = 2 * names.Count;
            }

            (names[name], directory.LastNameAt) = (Now + validFor + Slack, Now);
        }

        return validFor;
    }

    private async Task UntilToldOr(TimeSpan until, Action<Action> tell)
    {
        if (until > Now)
        {
            var over = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            using var timer = _cache.Node.NewTimer(() => over.TrySetResult());
            timer.Change(TimeSpan.FromTicks(Math.Max((until - Now).Ticks, 0)), System.Threading.Timeout.InfiniteTimeSpan);
            tell(() => over.TrySetResult());
            await over.Task;
        }
    }
}
