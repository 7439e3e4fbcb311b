using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// Checks that advisory locks and orphans (files with no name) do not end too early. Both must last for four leases after their last renewal. A
/// client that has the file open, and has had no trouble in those leases, must lose neither.
/// </summary>
internal sealed class ClaimAudit(SimWorld world)
{
    /// <summary>Four leases, as the fastest clock measures them.</summary>
    public static readonly TimeSpan Grace = ClusterShape.Lease * 4 / (1 + Simulation.MaxClockError);

    private readonly HashSet<InodeKey> _opened = [];
    private readonly Dictionary<(InodeKey File, ulong Client), TimeSpan> _renewed = [];

    // When each orphan lost its last name, or when any client last renewed a claim on it.
    private readonly Dictionary<InodeKey, TimeSpan> _orphans = [];

    /// <summary>The files that clients have open. The workload that opens a file adds it here.</summary>
    public List<Opening> Openings { get; } = [];

    public long Sweeps { get; set; }

    public long ExpiredLocks { get; private set; }

    public long SweptOrphans { get; private set; }

    public void NoteCommit(Operation operation, ReferenceInode inode)
    {
        if (operation is Open or Create { Opens: true } or CreateUnnamed)
        {
            _opened.Add(inode.Key);
        }
        else if (operation is Link)
        {
            _orphans.Remove(inode.Key);
        }
        else if (((operation as RenewClaims)?.Client ?? (operation as SetLk)?.Lock.Client) is { } client)
        {
            _renewed[(inode.Key, client)] = world.Now;
            if (inode.IsOrphan)
            {
                _orphans[inode.Key] = world.Now;
            }
        }
    }

    public void NoteOrphan(InodeKey file) => _orphans.TryAdd(file, world.Now);

    public bool MayExpire(InodeKey file, ulong client) => _renewed.TryGetValue((file, client), out var renewed) && world.Now - renewed >= Grace;

    public void LocksEnded(InodeKey file, ulong client)
    {
        ExpiredLocks++;
        var holder = Openings.Find(open => open.File == file && open.Client.ClientId == client && HasHadNoTroubleSince(open, open.LockedAt));
        if (!MayExpire(file, client) || holder is not null)
        {
            world.Violate($"advisory locks: those of {holder?.Client.Process.Machine ?? "a client that has just renewed them"} on {file} have ended");
        }
    }

    public void FileEnded(InodeKey file)
    {
        bool wasOrphan = _orphans.Remove(file, out var renewed);
        SweptOrphans += wasOrphan ? 1 : 0;
        var holder = Openings.Find(open => open.File == file && (!wasOrphan || HasHadNoTroubleSince(open, open.OpenedAt)));
        if (holder is not null || (wasOrphan ? world.Now - renewed < Grace : _opened.Contains(file)))
        {
            world.Violate($"orphans: {file} has gone, and {holder?.Client.Process.Machine ?? "a client"} may still have it open");
        }
    }

    /// <summary>
    /// Describes a lock or an orphan that no living client has open, and that the sweeper should therefore end. Null if there is none.
    /// </summary>
    public string? FindAbandoned(ReferenceTree tree) => (
        from inode in tree.Inodes.Values
        let keepers = Openings.Where(open => open.File == inode.Key && open.Client.Process.IsAlive).Select(open => open.Client.ClientId)
        where (inode.IsOrphan && !keepers.Any()) || inode.Locks.Clients.Except(keepers).Any()
        select $"{(inode.IsOrphan ? "orphan" : "the locks on")} {inode.Key}").FirstOrDefault();

    private bool HasHadNoTroubleSince(Opening open, TimeSpan? since) => since <= world.Now - Grace && open.Client.TroubledAt <= world.Now - Grace;

    internal sealed class Opening(SimClient client, InodeKey file, TimeSpan openedAt)
    {
        public SimClient Client => client;

        public InodeKey File => file;

        public TimeSpan OpenedAt => openedAt;

        /// <summary>When the client first set a lock through this open.</summary>
        public TimeSpan? LockedAt { get; set; }
    }
}
