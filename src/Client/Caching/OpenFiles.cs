using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// The files that a client has open. Servers keep no table of these. Instead, once in each lease, the client renews those
/// that may have lost their last name or that it has advisory locks on, and the servers sweep away what nobody renews.
/// </summary>
internal sealed class OpenFiles(ClientCache cache)
{
    private const int RenewedAtOnce = 256;
    private const int MaxUntoldLosses = 65_536;
    private static readonly TimeSpan LongestSleep = TimeSpan.FromMilliseconds(250);

    private readonly HashSet<OpenFile> _open = [];
    private readonly Dictionary<InodeKey, Errno> _untoldLosses = [];
    private bool _isRenewing;

    /// <summary>The attributes are a regular file's, and fresh.</summary>
    public async ValueTask<(OpenFile? File, Errno Errno)> OpenAsync(InodeAttributes attributes)
    {
        if ((!attributes.MayBeOpen || cache.Upstream.EndpointKind == EndpointKind.CloseToOpenEdge) && attributes.Key.Version == 0)
        {
            if ((await cache.AskAsync(new Open(attributes.Key))).Errno is not Errno.Ok and var refused)
            {
                return (null, refused);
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

    /// <summary>As on Linux, a loss that nobody has been told of waits for the file's next sync, whoever opens it.</summary>
    public void NoteLoss(CachedFile file) => _ = _untoldLosses.Count < MaxUntoldLosses && _untoldLosses.TryAdd(file.Key, file.Losses.Cause);

    public Errno TakeLoss(InodeKey key) => _untoldLosses.Remove(key, out var cause) ? cause : Errno.Ok;

    /// <summary>It does not write back.</summary>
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
            // It waits in steps, since the client may learn meanwhile that the lease is shorter than it had assumed.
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

/// <summary>One opening of a file.</summary>
internal sealed class OpenFile(ClientCache cache, CachedFile cached)
{
    private int _lossesSeen = cached.Losses.Count;

    public CachedFile Cached => cached;

    public bool HasLocked { get; private set; }

    /// <summary>For a close: writes back, and says whether any write to the file has been lost since this was opened or last told.</summary>
    public async ValueTask<Errno> FlushAsync()
    {
        await cache.WriteBack.FlushAsync(cached);
        return cache.Syncs.HasUnstableWrites(cached) && cache.Upstream.EndpointKind == EndpointKind.CloseToOpenEdge ? await SyncAsync() : TakeNews(isSync: false);
    }

    /// <summary>As <see cref="FlushAsync"/>; and after <see cref="Errno.Ok"/> the writes are durable.</summary>
    public async ValueTask<Errno> SyncAsync()
    {
        // A loss comes first, since it is told once and trying again does not mend it.
        var errno = await cache.Syncs.SyncAsync(cached);
        return TakeNews(isSync: true) is not Errno.Ok and var lost ? lost : errno;
    }

    /// <summary>Sets or releases an advisory lock, without waiting for it. The client's id is filled in here.</summary>
    public async ValueTask<Errno> SetLockAsync(AdvisoryLock wanted)
    {
        HasLocked = true;
        return (await cache.AskAsync(new SetLk(cached.Key, wanted with { Client = cache.Upstream.ClientId }))).Errno;
    }

    public ValueTask<Result<LockTest>> TestLockAsync(AdvisoryLock wanted) =>
        cache.AskAsync(new GetLk(cached.Key, wanted with { Client = cache.Upstream.ClientId }));

    private Errno TakeNews(bool isSync)
    {
        (bool isNews, _lossesSeen) = (_lossesSeen != cached.Losses.Count, cached.Losses.Count);
        var untold = isNews || isSync ? cache.OpenFiles.TakeLoss(cached.Key) : Errno.Ok;
        return isNews ? cached.Losses.Cause : untold;
    }
}
