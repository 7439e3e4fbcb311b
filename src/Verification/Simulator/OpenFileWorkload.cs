using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// Clients open files, lock parts of them, remove their names, go on using them and close them. They prefer the files that
/// others have open, so that locks collide. <see cref="History"/> checks each answer, and <see cref="ClaimAudit"/> what expires.
/// </summary>
internal sealed class OpenFileWorkload(SimCluster cluster, Workload workload)
{
    private const int MaxOpenPerClient = 2;

    /// <summary>The documented ten leases, with room for a slow clock and for a last renewal that a fault has delayed.</summary>
    private const int LeasesToSweep = 13;

    private readonly Dictionary<ClaimAudit.Opening, OpenFile> _handles = [];

    private SimWorld World => cluster.World;

    private ClaimAudit Claims => cluster.History.Claims;

    public void Next(SimClient client) => client.Do(async () =>
    {
        var own = Claims.Openings.FindAll(open => open.Client == client);
        await (own.Count < MaxOpenPerClient && (own is [] || World.Chance(0.15)) ? OpenAsync(client) : UseAsync(World.Pick(own)));
        return true;
    });

    /// <summary>
    /// Runs after the faults have stopped. Abandoned locks and orphans must be swept, and those that living clients keep open must survive for
    /// all that time.
    /// </summary>
    public void AwaitSweeping()
    {
        Claims.Openings.FindAll(_ => World.Chance(0.5)).ForEach(CloseSoon);
        for (int leases = 0; Claims.FindAbandoned(cluster.History.Now) is var abandoned && (abandoned is not null || leases == 0); leases++)
        {
            if (leases == LeasesToSweep)
            {
                throw new ViolationException($"no progress: {LeasesToSweep} leases have passed, and nobody has swept away {abandoned}");
            }

            World.RunFor(ClusterShape.Lease);
        }
    }

    public void CloseAll() => Claims.Openings.ToList().ForEach(CloseSoon);

    private async Task OpenAsync(SimClient client)
    {
        var key = Claims.Openings.Count > 0 && World.Chance(0.6) ? World.Pick(Claims.Openings).File : workload.AnyOwnFile();
        if (await client.RunAsync(new Stat(key)) is FsReply { Attributes: { Kind: InodeKind.File, LinkCount: > 0 } found }
            && await client.Cache.OpenFiles.OpenAsync(found) is ({ } handle, _))
        {
            var opening = new ClaimAudit.Opening(client, key, World.Now);
            World.Log($"{client.Process.Machine} has opened {key}");
            _handles.Add(opening, handle);
            Claims.Openings.Add(opening);
        }
    }

    private async Task UseAsync(ClaimAudit.Opening open)
    {
        if (World.Chance(0.6))
        {
            if (World.Chance(0.1))
            {
                var closing = AnyLock(mayUnlock: false);
                await _handles[open].NoteCloseAsync(closing.Owner, closing.IsFlock);
            }
            else if (!World.Chance(0.7))
            {
                await _handles[open].TestLockAsync(AnyLock(mayUnlock: false));
            }
            else if (await _handles[open].SetLockAsync(AnyLock(mayUnlock: true)) == Errno.Ok)
            {
                open.LockedAt ??= World.Now;
            }
        }
        else if (World.Chance(0.15))
        {
            // The file is closed without unlocking, so that its locks are left to expire.
            Claims.Openings.Remove(open);
            open.Client.Cache.OpenFiles.Close(_handles[open]);
        }
        else
        {
            await open.Client.RunAsync(workload.NextOn(open.File));
        }
    }

    private void CloseSoon(ClaimAudit.Opening open)
    {
        Claims.Openings.Remove(open);
        open.Client.Process.Node.Strand.Post(() => open.Client.Cache.OpenFiles.Close(_handles[open]));
    }

    private AdvisoryLock AnyLock(bool mayUnlock)
    {
        var kind = mayUnlock && World.Chance(0.3) ? AdvisoryKind.Unlock : World.Pick([AdvisoryKind.Shared, AdvisoryKind.Exclusive]);
        var (owner, first) = ((ulong)World.Random.Next(2), World.Random.Next(8));
        return World.Chance(0.25)
            ? new AdvisoryLock(Client: 0, owner, IsFlock: true, kind)
            : new AdvisoryLock(Client: 0, owner, IsFlock: false, kind, first, World.Chance(0.15) ? long.MaxValue : first + World.Random.Next(5));
    }
}
