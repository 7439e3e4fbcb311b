using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>The one lock session under which a client logs changes, and the keys that its server has leased for new inodes.</summary>
/// <remarks>
/// A write-back of the log is one transaction, so one server must host all its inodes, and a locked inode cannot move. So the client takes all
/// these locks from one server, which takes the inodes over. That is the server that hosted the first of them. Behind an edge it is the
/// edge's own server, to which the edge relays the session.
/// </remarks>
internal sealed class LogSession(ClientCache cache)
{
    private const int FirstLease = 32;

    private readonly Queue<InodeKey> _keys = new();
    private HoldSession? _session;
    private Task? _leasing;

    // Each lease is twice the last, so a client wastes at most about as many numbers as it uses.
    private int _leased;

    /// <summary>Whether a change to the inode can be logged now.</summary>
    public bool Covers(CachedFile file) => file.Session == _session && file.Serves(LockMode.X) && file.Writer is not null;

    /// <summary>Tries to make <see cref="Covers"/> true. Returns false if it is not worth trying again.</summary>
    public async ValueTask<bool> LockAsync(CachedFile file, CancellationToken abandoned)
    {
        if (file.Changing > 0 || await OpenAsync(file, abandoned) is not { } session
            || !await cache.WriteBack.AwaitFlushAsync(file, abandoned))
        {
            return false;
        }

        await cache.Locks.AcquireForLogAsync(file, session, abandoned);
        if (file.Mode < LockMode.X && cache.Log.Count == 0 && _session == session)
        {
            // The server may be draining, so the next change chooses again.
            _session = null;
        }

        return file.Mode == LockMode.X;
    }

    public bool HasKey => _keys.Count > 0;

    /// <summary>Takes a key, and leases more before they run out. There must be one.</summary>
    public InodeKey TakeKey(CachedFile directory)
    {
        _ = _keys.Count == _leased / 2 ? LeaseAsync(directory) : null;
        return _keys.Dequeue();
    }

    /// <summary>Completes when more keys have come, or the request for them has failed.</summary>
    public Task LeaseAsync(CachedFile directory) => _leasing = _leasing is { IsCompleted: false } ? _leasing : AskForKeysAsync(directory);

    private async Task AskForKeysAsync(CachedFile directory)
    {
        // The host must have the directory, which may so far exist only in the log.
        var near = directory;
        while (near.IsOnlyLogged)
        {
            near = cache.Inodes.Find(near.Stored!.Parent)!;
        }

        int count = Math.Clamp(2 * _leased, FirstLease, LeaseKeys.MaxCount);
        var request = new LeaseKeys(near.Key, (uint)count);
        foreach (var key in request.ResultOf(await cache.SendPastLogAsync(request, near)).Value ?? [])
        {
            _keys.Enqueue(key);
            _leased = count;
        }
    }

    /// <summary>Returns the session, which is chosen if there is none. Null if the inode's server or edge takes no log.</summary>
    private async ValueTask<HoldSession?> OpenAsync(CachedFile first, CancellationToken abandoned)
    {
        if (_session is not { IsValid: true } && await cache.Log.FlushAsync(abandoned))
        {
            await cache.LockAsync(first, LockMode.S, near: null, abandoned);
            var chosen = first.Session is HoldSession { Address: { } edge } && LockGrant.IsFromEdge(first.Number)
                ? cache.Locks.RelayedBy(edge)
                : first.Session as HoldSession;
            await (chosen?.Opened ?? Task.CompletedTask).UnlessAbandoned(abandoned);

            // Another change may have chosen meanwhile.
            if (_session is not { IsValid: true } && cache.Log.Count == 0 && chosen is { TakesLog: true })
            {
                _keys.Clear();
                (_session, _leased) = (chosen, 0);
            }
        }

        return _session is { IsValid: true } ? _session : null;
    }
}
