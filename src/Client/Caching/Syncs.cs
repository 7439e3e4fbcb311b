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
/// 4. The sync fails if the edge has lost a write to the file since it gave the verifier, has restarted, or stays silent.
/// </remarks>
internal sealed class Syncs(ClientCache cache)
{
    // How long a sync waits for a silent edge. An edge closes its clients' connections while any server keeps it from renewing a lease, and
    // that ends within this many leases.
    private const int LeasesOfSilence = 3;

    // A sync can take as long as the WAN needs to carry all the writes that the edge holds.
    private static readonly TimeSpan LongestSync = TimeSpan.FromMinutes(5);

    private readonly HashSet<CachedFile> _unstable = [];

    // When to give up on each silent edge. All files share the deadline, so that each of them does not wait in turn for a dead edge.
    private readonly Dictionary<string, Deadline> _awaited = [];

    /// <summary>The write verifiers that edges have acknowledged as durable. An edge sends one such acknowledgement when it stops cleanly.</summary>
    public HashSet<ulong> Durable { get; } = [];

    /// <summary>Records an unstable write. The edge's older verifier is kept, since a sync with it also covers the later writes.</summary>
    public void Note(CachedFile file, string edge, ulong verifier)
    {
        var verifiers = file.Verifiers ??= [];
        verifiers[edge] = verifiers.TryGetValue(edge, out ulong older) && !Durable.Contains(older) ? older : verifier;
        file.Users += _unstable.Add(file) ? 1 : 0;
    }

    /// <summary>Whether an edge holds writes to the file that may not be durable. It stays true until the sync of those writes has ended.</summary>
    public bool HasUnstableWrites(CachedFile file) => _unstable.Contains(file);

    /// <summary>Writes back and syncs a file. Lost writes show in <see cref="CachedFile.Losses"/>, and not in the result.</summary>
    public async ValueTask<Errno> SyncAsync(CachedFile file)
    {
        await cache.WriteBack.FlushAsync(file);
        if (await SyncAtEdgesAsync(file) || (file.Allows(LockMode.S) && cache.Upstream.EndpointKind == EndpointKind.Servers))
        {
            return Errno.Ok;
        }

        // Some cache may hold other clients' writes, or writes that this client made before it last forgot the file.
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

    /// <summary>Syncs the file at each edge that holds unstable writes to it. Returns false if there was no such edge.</summary>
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
