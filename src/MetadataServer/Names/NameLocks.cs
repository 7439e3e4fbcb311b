using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// The locks under which other servers hold <see cref="NameReplicas"/> of names in this server's directories. Each name has its own, so
/// making other names revokes nothing. Two things revoke one, and wait for its holders' releases or for the ends of their leases:
/// <list type="bullet">
/// <item>A change that removes, renames or replaces the name, before it is applied. Nothing is granted during its turn.</item>
/// <item>A hand-over of the directory, which until then is kept in use here.</item>
/// </list>
/// The table is lost with the server, which is safe because no holder's lease outlasts the server's.
/// </summary>
internal sealed class NameLocks : IGrantor
{
    // Each locked name keeps at most one MDT entry in use.
    private const int EntriesPerName = 4;

    private readonly Incarnation _self;
    private readonly Dictionary<InodeKey, InodeKey> _directoryOf = [];
    private readonly Dictionary<InodeKey, LockedDirectory> _directories = [];
    private bool _isWithdrawn;

    public NameLocks(Incarnation self, TimeSpan lease) => (_self, Table) = (self, new LockTable(self.Node, this, () => lease, self.Id));

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _self.Lease.Left;

    /// <summary>Hand-overs that wait for a holder.</summary>
    public int HandingOver { get; private set; }

    private int Capacity => _isWithdrawn || _self.Steering.IsDraining ? 0 : _self.Steering.Capacity / EntriesPerName;

    /// <summary>None is granted on request.</summary>
    public Task ServeAsync(LockAsk ask) => Task.CompletedTask;

    /// <summary>Grants the names on the way of a forward that has just been served, as far as they are this server's.</summary>
    public void GrantAlong(InboundConnection holder, Operation operation)
    {
        if (Capacity == 0 || !_self.Table.Ranges.AreOn || PathWalk.IsDone(operation))
        {
            return;
        }

        List<NameGrant> grants = [];
        foreach (var step in _self.Walk.HostedSteps(operation))
        {
            // The way to a file that is hosted here ends here anyway, so a replica of its name would only have to be revoked.
            bool isUseful = step.Entry.Name.IsEmpty || step.Entry.Kind is InodeKind.Directory or InodeKind.Symlink || !IsHosted(step.Entry.Key);
            if (isUseful && TryLock(holder, step) is { } granted)
            {
                grants.Add(step with { Number = granted.Number });
            }
        }

        if (grants.Count > 0)
        {
            holder.Notify(new NameGrants(grants));
            Tick();
        }
    }

    /// <summary>Revokes the replicas of every name that leads to an inode. None is granted again until the turn is disposed.</summary>
    public Task<Turn> RevokeNamesOfAsync(InodeKey child)
    {
        // A link's text never changes, so nothing waits for this. It lets the entry of a removed link go.
        _ = Table.RevokeAsync(NameGrant.TextKey(child), LockMode.None);
        return Table.TakeTurnAsync(child, LockMode.X, []);
    }

    /// <summary>Revokes the names in a directory, or in those of a range, if they are to leave this server.</summary>
    public void RevokeIfLeaving(InodeKey keyOrRange)
    {
        var leaving = _self.Table.Ranges.IsRange(keyOrRange) ? _directories.Keys.Where(key => keyOrRange.Covers(key.Ino)) : [keyOrRange];
        foreach (var directory in leaving.Where(key => !Stays(key)).Select(_directories.GetValueOrDefault).OfType<LockedDirectory>().ToList())
        {
            _self.Node.Run(async () =>
            {
                HandingOver++;
                await RevokeAsync([directory]);
                HandingOver--;
            });
        }
    }

    public void OnFree(InodeKey key)
    {
        _directoryOf.Remove(key, out var directory);
        var (use, locks) = _directories[directory];
        if (locks.Remove(key) && locks.Count == 0)
        {
            _directories.Remove(directory);
            use.Dispose();
        }
    }

    public void Tick()
    {
        Table.Capacity = Capacity;
        Table.Trim();
    }

    public Task RevokeAllAsync() => RevokeAsync([.. _directories.Values]);

    /// <summary>For a server that stops: with no lock out, it can leave without its lease being waited for.</summary>
    public async Task WithdrawAsync(Deadline deadline)
    {
        _isWithdrawn = true;
        Tick();
        for (int attempt = 0; Table.HeldKeys > 0 && !deadline.HasPassed && !_self.Node.IsStopping; attempt++)
        {
            await _self.Node.BackOff(attempt, deadline);
        }
    }

    private bool IsHosted(InodeKey key) =>
        _self.Table.Peek(key) is not null || (_self.Table.StateOf(key) == EntryState.NoEntry && _self.Table.PeekRange(key.Ino) is { IsHosted: true });

    /// <summary>One that its range has left behind stays for as long as a client has locked it, which may be long.</summary>
    private bool Stays(InodeKey directory) =>
        _self.Table.Peek(directory) is { } entry && (!entry.Discarded || (entry.IsLeftBehind && _self.Locks.IsLocked(directory)));

    private GrantedLock? TryLock(InboundConnection holder, NameGrant step)
    {
        // A file with names in two directories has one lock, which can keep only one of them here.
        var directory = _directories.GetValueOrDefault(step.Inode);
        if (!Stays(step.Inode) || directory is { IsRevoking: true } || _directoryOf.GetValueOrDefault(step.LockKey, step.Inode) != step.Inode
            || Table.Offer(holder, step.LockKey) is not { } granted)
        {
            return null;
        }

        directory ??= _directories[step.Inode] = new LockedDirectory(_self.Table.Share(_self.Table.Peek(step.Inode)!), []);
        directory.Locks.Add(step.LockKey);
        _directoryOf[step.LockKey] = step.Inode;
        return granted;
    }

    private async Task RevokeAsync(List<LockedDirectory> directories)
    {
        directories.ForEach(directory => directory.IsRevoking = true);
        foreach (var revoke in directories.SelectMany(directory => directory.Locks).ToList().ConvertAll(key => Table.RevokeAsync(key, LockMode.None)))
        {
            await revoke;
        }
    }

    private sealed record LockedDirectory(EntryHandle Use, HashSet<InodeKey> Locks)
    {
        /// <summary>Nothing more is granted until all is back. Otherwise busy holders could take turns, and the revoke never end.</summary>
        public bool IsRevoking { get; set; }
    }
}
