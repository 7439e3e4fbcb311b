using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>
/// Makes writes durable. A server acknowledges a write-back only once it is durable. An edge does not, and uses a write verifier, much as NFSv3
/// does with WRITE and COMMIT.
/// </summary>
/// <remarks>
/// 1. The edge takes the write-back into memory as an unstable write, and replies with a write verifier.
/// 2. The client keeps the oldest verifier from each edge, in <see cref="CachedFile.Verifiers"/>.
/// 3. A sync sends each edge its verifier, and the edge makes the file's writes durable.
/// 4. The sync reports a loss if the edge has lost a write to the file since it gave the verifier, or has gone. If the edge only cannot reach
///    the servers, the sync times out, and the client keeps the verifier for the next one.
/// </remarks>
internal sealed class Syncs(ClientCache cache)
{
    private readonly HashSet<CachedFile> _unstable = [];
    private bool _isSyncingInBackground;

    /// <summary>The write verifiers that edges have acknowledged as durable. An edge sends one such acknowledgement when it stops cleanly.</summary>
    public HashSet<ulong> Durable { get; } = [];

    /// <summary>Whether every write that has been written back is known to be durable.</summary>
    public bool AreAllDurable => _unstable.Count == 0;

    /// <summary>Records an unstable write. The edge's older verifier is kept, since a sync with it also covers the later writes.</summary>
    public void Note(CachedFile file, string edge, ulong verifier)
    {
        var verifiers = file.Verifiers ??= [];
        verifiers[edge] = verifiers.TryGetValue(edge, out ulong older) && !Durable.Contains(older) ? older : verifier;
        file.Users += _unstable.Add(file) ? 1 : 0;
    }

    /// <summary>Whether an edge holds writes to the file that may not be durable. It stays true until the sync of those writes has ended.</summary>
    public bool HasUnstableWrites(CachedFile file) => _unstable.Contains(file);

    /// <summary>
    /// Writes back and syncs a file. Lost writes show in <see cref="CachedFile.Losses"/>, and not in the result. After ETIMEDOUT the writes
    /// are still on their way. With <paramref name="sparesDependent"/> it leaves out whatever a stranded dependent may hold.
    /// </summary>
    public async ValueTask<Errno> SyncAsync(CachedFile file, bool sparesDependent = false, CancellationToken abandoned = default)
    {
        if (!await AwaitLogAsync(file, abandoned) || !await cache.AwaitWriteBackAsync(file, abandoned))
        {
            return Errno.ETIMEDOUT;
        }

        var atEdges = SyncAtEdgesAsync(file, isAwaited: true, abandoned);
        if ((await atEdges.UnlessAbandoned(abandoned) ? atEdges.Result : Errno.ETIMEDOUT) is { } errno)
        {
            return errno;
        }

        // The servers would only name the grant that this cache keeps for the dependent, for as long as it keeps it.
        if ((sparesDependent && file.LeavesWriter) || (file.Allows(LockMode.S) && IsFromServer(file)))
        {
            return Errno.Ok;
        }

        // Some cache may hold other clients' writes, or writes that this client made before it last forgot the file.
        var sync = new Fsync(file.Key) { OwnLocks = file.OwnLocks, Retries = cache.Retries with { Abandoned = abandoned } };
        do
        {
            errno = (await cache.CallAsync(sync, file)).Errno;
        }
        while (errno == Errno.ETIMEDOUT && cache.Options.IsHard && !abandoned.IsCancellationRequested && !cache.Node.IsStopping);
        return errno == Errno.ESTALE ? Errno.Ok : errno;
    }

    /// <summary>Makes a directory's names and attributes durable. It reports a loss of changes to the directory once.</summary>
    public async ValueTask<Errno> SyncDirectoryAsync(InodeKey key, CancellationToken abandoned) =>
        await AwaitLogAsync(cache.Inodes.Find(key), abandoned) ? cache.OpenFiles.TakeLoss(key) : Errno.ETIMEDOUT;

    /// <summary>As <c>syncfs</c>: makes all that this client has done durable, and reports any loss since the last such call.</summary>
    public async ValueTask<Errno> SyncAllAsync(CancellationToken abandoned = default)
    {
        bool hasEnded = await cache.WriteBack.Sender.UnlessStalledAsync(cache.Log.FlushAsync, abandoned);
        foreach (var files in cache.WriteBack.Files.Union(_unstable).ToList().Chunk((int)InboundConnection.Window / 4))
        {
            foreach (var sync in hasEnded ? Array.ConvertAll(files, file => SyncAsync(file, abandoned: abandoned).AsTask()) : [])
            {
                hasEnded &= await sync == Errno.Ok;
            }
        }

        return !abandoned.IsCancellationRequested && cache.OpenFiles.TakeAnyLoss() is not Errno.Ok and var lost ? lost
            : hasEnded ? Errno.Ok
            : Errno.ETIMEDOUT;
    }

    /// <summary>Syncs every file that has unstable writes, as a cache does before it closes.</summary>
    public async Task SyncUnstableAsync() => await SyncUnstableAsync(isAwaited: true).UnlessAbandoned(cache.WriteBack.Sender.GivenUp);

    /// <summary>Nobody waits for this sync, so it goes on expecting an edge that has gone, which may yet come back with its log.</summary>
    public void SyncUnstableSoon()
    {
        if (!_isSyncingInBackground && _unstable.Count > 0)
        {
            _isSyncingInBackground = true;
            cache.Node.Spawn(async () =>
            {
                await SyncUnstableAsync(isAwaited: false);
                _isSyncingInBackground = false;
            });
        }
    }

    private bool IsFromServer(CachedFile file) => file.Session!.TakesLog || cache.Upstream.EndpointKind == EndpointKind.Servers;

    private ValueTask<bool> AwaitLogAsync(CachedFile? file, CancellationToken abandoned) =>
        file?.Logged is null ? new(true) : cache.WriteBack.Sender.UnlessStalledAsync(stalled => cache.Log.FlushAsync(file, stalled), abandoned);

    private async Task SyncUnstableAsync(bool isAwaited)
    {
        foreach (var files in _unstable.ToList().Chunk((int)InboundConnection.Window / 4))
        {
            foreach (var sync in Array.ConvertAll(files, file => SyncAtEdgesAsync(file, isAwaited, cache.WriteBack.Sender.GivenUp)))
            {
                await sync;
            }
        }
    }

    /// <summary>Syncs the file at each edge that holds unstable writes to it. Returns null if there is no such edge.</summary>
    private async Task<Errno?> SyncAtEdgesAsync(CachedFile file, bool isAwaited, CancellationToken abandoned)
    {
        await file.Syncs.EnterAsync();
        (var verifiers, file.Verifiers) = (file.Verifiers, null);
        Errno? result = verifiers is null ? null : Errno.Ok;
        foreach (var (edge, verifier) in verifiers ?? [])
        {
            var errno = await AskAsync(edge, new Fsync(file.Key) { WriteVerifier = verifier }, isAwaited && cache.Options.IsHard, abandoned);
            if (errno == Errno.ETIMEDOUT || (errno == Errno.EHOSTUNREACH && !isAwaited))
            {
                // This verifier is older than any that was noted meanwhile.
                ((file.Verifiers ??= [])[edge], result) = (verifier, Errno.ETIMEDOUT);
            }
            else if (errno != Errno.Ok)
            {
                file.Lose(errno, wasAtEdge: true);
            }
        }

        file.Syncs.Leave();
        if (file.Verifiers is null && _unstable.Remove(file))
        {
            file.Dispose();
        }

        return result;
    }

    /// <summary>Returns EHOSTUNREACH if the edge has gone, and ETIMEDOUT if the outcome is still open.</summary>
    private async Task<Errno> AskAsync(string edge, Fsync sync, bool isHard, CancellationToken abandoned)
    {
        var policy = new RetryPolicy
        {
            Abandoned = abandoned,
            OnlyAt = edge,
            KeepsTrying = () => !Durable.Contains(sync.WriteVerifier) && (isHard || cache.Upstream.StateOf(edge) == EdgeState.Expected),
        };
        Message answer = ClientCache.NoAnswer;
        while (!Durable.Contains(sync.WriteVerifier) && !abandoned.IsCancellationRequested && !cache.Node.IsStopping)
        {
            // The first try opens a lock session, since that is where an edge that stops acknowledges its writes as durable.
            answer = await cache.Upstream.CallAsync(sync with { Retries = policy }, cache.Locks.ConnectionTo(edge));
            if (!isHard || answer is not FsReply { Errno: Errno.ETIMEDOUT })
            {
                break;
            }
        }

        return Durable.Contains(sync.WriteVerifier) ? Errno.Ok
            : answer is Failure && !isHard && cache.Upstream.StateOf(edge) == EdgeState.Gone ? Errno.EHOSTUNREACH
            : FsReply.From(answer).Errno;
    }
}
