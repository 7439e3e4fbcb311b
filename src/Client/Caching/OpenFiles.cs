using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>The files that a client has open. Servers keep no table of open files, so the client keeps its own alive with claims.</summary>
/// <remarks>
/// 1. An open sets <see cref="InodeAttributes.MayBeOpen"/>, if it is not set yet. From then on the file outlives its last name.
/// 2. Once a lease, the client sends <see cref="RenewClaims"/> for each open file that may have lost its last name, or on which it has set
///    advisory locks.
/// 3. The servers end the claims that are not renewed, and delete a file that has neither a name nor a claim.
/// </remarks>
internal sealed class OpenFiles(ClientCache cache)
{
    private const int RenewedAtOnce = 256;
    private const int MaxUntoldLosses = 131_072;
    private static readonly TimeSpan LongestSleep = TimeSpan.FromMilliseconds(250);

    private readonly HashSet<OpenFile> _open = [];
    private readonly BoundedMap<InodeKey, Errno> _untoldLosses = new(MaxUntoldLosses);
    private Errno _untoldLoss;
    private bool _isRenewing;

    public bool HasEverLost { get; private set; }

    /// <summary>Opens a regular file, whose <paramref name="attributes"/> the caller has just read.</summary>
    /// <param name="attributes">The file's.</param>
    /// <param name="wasLookedUp">
    /// The caller came by a name, and will look it up again after ESTALE. At a close-to-open site the name may be a TTL old, and the open is
    /// where the edge finds out that another site has replaced the file.
    /// </param>
    /// <param name="abandoned">Ends the wait.</param>
    public async ValueTask<(OpenFile? File, Errno Errno)> OpenAsync(
        InodeAttributes attributes, bool wasLookedUp = false, CancellationToken abandoned = default)
    {
        if ((!attributes.MayBeOpen || cache.Upstream.EndpointKind == EndpointKind.CloseToOpenEdge) && attributes.Key.Version == 0)
        {
            var reply = FsReply.From(await cache.RunAsync(new Open(attributes.Key), abandoned));
            if (reply.Errno != Errno.Ok || (wasLookedUp && reply.Attributes is { LinkCount: 0 }))
            {
                return (null, reply.Errno == Errno.Ok ? Errno.ESTALE : reply.Errno);
            }

            if (cache.Inodes.Find(attributes.Key) is { Stored: { } stored } cached)
            {
                cached.Learn(stored with { MayBeOpen = true });
            }
        }

        var file = new OpenFile(cache, cache.Inodes.Use(attributes.Key with { Version = 0 }));
        _open.Add(file);
        if (!_isRenewing)
        {
            _isRenewing = true;
            cache.Node.Spawn(RenewClaimsAsync);
        }

        return (file, Errno.Ok);
    }

    /// <summary>Remembers a loss of writes until somebody is told. As on Linux, the file's next sync reports it, even through a later open.</summary>
    public void NoteLoss(CachedFile file)
    {
        (_untoldLoss, HasEverLost) = (file.Losses.Cause, true);
        if (file.CanBeFoundAgain)
        {
            _untoldLosses.Set(file.Key, file.Losses.Cause);
        }
    }

    public bool HasLoss(InodeKey key) => _untoldLosses.TryPeek(key, out _);

    /// <summary>For a sync of everything: why anything has been lost since the last call. Each file's own sync still reports its loss.</summary>
    public Errno TakeAnyLoss()
    {
        (var cause, _untoldLoss) = (_untoldLoss, Errno.Ok);
        return cause;
    }

    public Errno TakeLoss(InodeKey key)
    {
        _untoldLosses.TryPeek(key, out var cause);
        _untoldLosses.Remove(key);
        return cause;
    }

    /// <summary>Closes the file without writing back.</summary>
    public void Close(OpenFile file)
    {
        if (_open.Remove(file))
        {
            file.Cached.Dispose();
        }
    }

    private async Task RenewClaimsAsync()
    {
        for (long last = cache.Node.Clock.GetTimestamp(); _open.Count > 0 && !cache.Node.IsStopping;)
        {
            // The loop sleeps in short steps, because the client may learn meanwhile that the lease is shorter than it had assumed.
            var left = cache.Upstream.Lease - cache.Node.Clock.GetElapsedTime(last);
            if (left > TimeSpan.Zero)
            {
                await cache.Node.Delay(left < LongestSleep ? left : LongestSleep);
                continue;
            }

            last = cache.Node.Clock.GetTimestamp();
            var due = _open.Where(file => file.HasLocked || cache.Upstream.EndpointKind == EndpointKind.CloseToOpenEdge
                || !(file.Cached.Allows(LockMode.S) && file.Cached.Stored!.LinkCount > 0));
            ulong client = cache.Upstream.ClientId;
            foreach (var keys in due.Select(file => file.Cached.Key).Distinct().ToList().Chunk(RenewedAtOnce))
            {
                foreach (var call in Array.ConvertAll(keys, key => cache.SendAsync(new RenewClaims(key, client), at: null)))
                {
                    await call;
                }
            }
        }

        _isRenewing = false;
    }
}

/// <summary>One open of a file, like an open file description in Linux.</summary>
internal sealed class OpenFile(ClientCache cache, CachedFile cached)
{
    private int _lossesSeen = cached.Losses.Count;

    public CachedFile Cached => cached;

    public bool HasLocked { get; private set; }

    /// <summary>
    /// For a close. Writes back, and returns an error if a write to the file has been lost since this open or since its last such error. At a
    /// close-to-open site it also waits until the writes are durable. After ETIMEDOUT the writes are still held.
    /// </summary>
    public async ValueTask<Errno> FlushAsync(CancellationToken abandoned = default) =>
        !await cache.AwaitWriteBackAsync(cached, abandoned) ? Errno.ETIMEDOUT
        : cache.Syncs.HasUnstableWrites(cached) && cache.Upstream.EndpointKind == EndpointKind.CloseToOpenEdge ? await SyncAsync(abandoned)
        : TakeNews(isSync: false);

    /// <summary>As <see cref="FlushAsync"/>, but after <see cref="Errno.Ok"/> the writes are always durable.</summary>
    public async ValueTask<Errno> SyncAsync(CancellationToken abandoned = default)
    {
        // A loss takes precedence over the sync's own error, because a retry cannot mend it. It is reported only once, so it is saved for
        // the next sync if this one's caller has gone.
        var errno = await cache.Syncs.SyncAsync(cached, abandoned: abandoned);
        return !abandoned.IsCancellationRequested && TakeNews(isSync: true) is not Errno.Ok and var lost ? lost : errno;
    }

    /// <summary>Sets or releases an advisory lock, without waiting for it. The client's id is filled in here.</summary>
    public async ValueTask<Errno> SetLockAsync(AdvisoryLock wanted, CancellationToken abandoned = default)
    {
        HasLocked = true;
        return FsReply.From(await RunPastClosesAsync(new SetLk(cached.Key, wanted with { Client = cache.Upstream.ClientId }), abandoned)).Errno;
    }

    public async ValueTask<Result<LockTest>> TestLockAsync(AdvisoryLock wanted, CancellationToken abandoned = default)
    {
        var test = new GetLk(cached.Key, wanted with { Client = cache.Upstream.ClientId });
        return test.ResultOf(await RunPastClosesAsync(test, abandoned));
    }

    /// <summary>Sends a <see cref="NoteClose"/>. A failure does no harm, and is not reported.</summary>
    public async ValueTask NoteCloseAsync(ulong owner, bool isFlock, CancellationToken abandoned = default) =>
        await cache.RunAsync(new NoteClose(cached.Key, new AdvisoryLock(cache.Upstream.ClientId, owner, isFlock)), abandoned);

    private async ValueTask<Message> RunPastClosesAsync(Operation operation, CancellationToken abandoned)
    {
        var answer = await cache.RunAsync(operation, abandoned);
        var until = cache.Node.In(NoteClose.Lasts);
        for (int attempt = 0; NoteClose.IsMarked(answer) && !until.HasPassed && !abandoned.IsCancellationRequested; attempt++)
        {
            // A caller that has gone may have closed the file, and then nothing would release a lock that it got now.
            await cache.Node.BackOff(attempt, until);
            answer = abandoned.IsCancellationRequested ? answer : await cache.RunAsync(operation, abandoned);
        }

        return answer;
    }

    private Errno TakeNews(bool isSync)
    {
        (bool isNews, _lossesSeen) = (_lossesSeen != cached.Losses.Count, cached.Losses.Count);
        var untold = isNews || isSync ? cache.OpenFiles.TakeLoss(cached.Key) : Errno.Ok;
        return isNews ? cached.Losses.Cause : untold;
    }
}
