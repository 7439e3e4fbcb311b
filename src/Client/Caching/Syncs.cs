using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>
/// Makes writes durable. A server acknowledges a write-back when it is. An edge only takes it over, and gives a verifier; the
/// sync goes to that edge with the verifier, and fails if the edge has lost anything of the file since, or is itself lost.
/// </summary>
internal sealed class Syncs(ClientCache cache)
{
    // An edge hangs up on its clients while any server keeps it from renewing a lease, which passes within this many.
    private const int LeasesOfSilence = 3;

    // It may take as long as the link needs for all that the edge holds.
    private static readonly TimeSpan LongestSync = TimeSpan.FromMinutes(5);

    private readonly HashSet<CachedFile> _unstable = [];

    // By edge, so that not each of many files waits for one that is dead.
    private readonly Dictionary<string, Deadline> _awaited = [];

    /// <summary>One for each time that an edge has stopped in good order.</summary>
    public HashSet<ulong> Durable { get; } = [];

    public void Note(CachedFile file, string edge, ulong verifier)
    {
        var verifiers = file.Verifiers ??= [];
        verifiers[edge] = verifiers.TryGetValue(edge, out ulong older) && !Durable.Contains(older) ? older : verifier;
        file.Users += _unstable.Add(file) ? 1 : 0;
    }

    /// <summary>An edge holds writes to it that may not be durable. That stays true until the sync that asks for them has ended.</summary>
    public bool HasUnstableWrites(CachedFile file) => _unstable.Contains(file);

    /// <summary>What has been lost shows in the file's losses, and not in the result.</summary>
    public async ValueTask<Errno> SyncAsync(CachedFile file)
    {
        await cache.WriteBack.FlushAsync(file);
        if (await SyncAtEdgesAsync(file) || (file.Allows(LockMode.S) && cache.Upstream.EndpointKind == EndpointKind.Servers))
        {
            return Errno.Ok;
        }

        // Others' writes, or this client's own from before it last forgot the file, may be held somewhere.
        var errno = (await cache.CallAsync(new Fsync(file.Key) { OwnLocks = file.OwnLocks }, file)).Errno;
        return errno == Errno.ESTALE ? Errno.Ok : errno;
    }

    public async Task SyncUnstableAsync()
    {
        foreach (var files in _unstable.ToList().Chunk((int)InboundConnection.Window / 4))
        {
            foreach (var sync in Array.ConvertAll(files, SyncAtEdgesAsync))
            {
                await sync;
            }
        }
    }

    /// <summary>False if it had none.</summary>
    private async Task<bool> SyncAtEdgesAsync(CachedFile file)
    {
        await file.Syncs.EnterAsync();
        (var verifiers, file.Verifiers) = (file.Verifiers, null);
        foreach (var (edge, verifier) in verifiers ?? [])
        {
            var answer = await AskAsync(edge, new Fsync(file.Key) { WriteVerifier = verifier });
            if (answer is not FsReply { Errno: Errno.Ok } && !Durable.Contains(verifier))
            {
                file.Lose((answer as FsReply)?.Errno ?? Errno.EIO);
            }
        }

        file.Syncs.Leave();
        if (file.Verifiers is null && _unstable.Remove(file))
        {
            file.Dispose();
        }

        return verifiers is not null;
    }

    private async Task<Message?> AskAsync(string edge, Fsync sync)
    {
        for (var (attempt, silence) = (0, cache.Upstream.Lease * LeasesOfSilence);
            !Durable.Contains(sync.WriteVerifier) && !cache.Node.IsStopping; attempt++)
        {
            var deadline = cache.Node.In(LongestSync);
            if (await cache.Locks.ConnectionTo(edge).CallAsync(sync.ToRequest(), deadline) is var answer && (answer is FsReply || deadline.HasPassed))
            {
                _awaited.Remove(edge);
                return answer;
            }

            if ((_awaited[edge] = _awaited.TryGetValue(edge, out var until) && until.Remaining > -silence ? until : cache.Node.In(silence)).HasPassed)
            {
                break;
            }

            await cache.Node.BackOff(attempt);
        }

        return null;
    }
}
