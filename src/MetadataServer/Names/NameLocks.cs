using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>Grants other servers <see cref="NameReplicas"/> of the names in this server's directories, so that they can walk paths alone.</summary>
/// <remarks>
/// Replicas are never asked for. <see cref="GrantAlong"/> offers the names that a forward has passed through. Each name has its own lock, so
/// creating other names revokes nothing. Three events revoke a name, and wait until each holder has released it or its lease has expired:
/// 1. A change removes, renames or replaces the name. The revoke comes before the change is applied, and the change keeps the lock's turn, so
///    that the name is not granted again meanwhile.
/// 2. The directory is handed over. Until the revoke ends, a reference keeps the directory on this server.
/// 3. A client gets an X lock on the directory, under which it may change any name by itself.
///
/// The table is lost when the server dies, which is safe because no holder's lease outlasts the server's.
/// </remarks>
internal sealed class NameLocks : IGrantor
{
    // Each locked name keeps at most one MDT entry in use, so this divisor bounds the share of the MDT that replicas can occupy.
    private const int EntriesPerName = 4;

    private readonly Incarnation _self;
    private readonly Dictionary<InodeKey, InodeKey> _directoryOf = [];
    private readonly Dictionary<InodeKey, LockedDirectory> _directories = [];
    private bool _isWithdrawn;

    public NameLocks(Incarnation self, TimeSpan lease) => (_self, Table) = (self, new LockTable(self.Node, this, () => lease, self.Id));

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _self.Lease.Left;

    /// <summary>How many hand-overs are waiting for a holder to release.</summary>
    public int HandingOver { get; private set; }

    private int Capacity => _isWithdrawn || _self.Steering.IsDraining ? 0 : _self.Steering.Capacity / EntriesPerName;

    /// <summary>Refuses every request, since replicas are only offered.</summary>
    public Task ServeAsync(LockAsk ask) => Task.CompletedTask;

    /// <summary>Grants the sender of a forward the names that its walk has just passed in this server's directories.</summary>
    public void GrantAlong(InboundConnection holder, Operation operation)
    {
        if (Capacity == 0 || !_self.Table.Ranges.AreOn || PathWalk.IsDone(operation))
        {
            return;
        }

        List<NameGrant> grants = [];
        foreach (var step in _self.Walk.HostedSteps(operation))
        {
            // If the file is hosted here too, the holder must come here anyway. A replica would save nothing, and would have to be revoked.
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

    /// <summary>
    /// Revokes the replicas of every name that leads to <paramref name="child"/>. None is granted again until the caller disposes of the turn.
    /// </summary>
    public Task<Turn> RevokeNamesOfAsync(InodeKey child)
    {
        // A symbolic link's text never changes, so nobody waits for this revoke. It only lets the MDT entry of a removed link be freed.
        _ = Table.RevokeAsync(NameGrant.TextKey(child), LockMode.None);
        return Table.TakeTurnAsync(child, LockMode.X, []);
    }

    public Task RevokeNamesInAsync(InodeKey directory) =>
        _directories.TryGetValue(directory, out var locked) ? RevokeAsync([locked]) : Task.CompletedTask;

    /// <summary>Revokes the names in a directory, or in the directories of a range, if those directories are about to leave this server.</summary>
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

    /// <summary>
    /// Revokes every replica before the server stops. With no lock out, the server can leave at once, and nobody waits for its lease.
    /// </summary>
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

    /// <summary>
    /// Whether the directory is not about to leave this server. A directory that its recalled range has left behind counts as staying while a
    /// client has a lock on it, since that may be for a long time.
    /// </summary>
    private bool Stays(InodeKey directory) =>
        _self.Table.Peek(directory) is { } entry && (!entry.Discarded || (entry.IsLeftBehind && _self.Locks.IsLocked(directory)));

    private GrantedLock? TryLock(InboundConnection holder, NameGrant step)
    {
        // A lock has the key of the file, so hard links in two directories would share it. A lock keeps only one directory here, so the name in
        // the second directory is not granted.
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
        /// <summary>
        /// No name in the directory is granted until all have been released. Otherwise busy holders could keep getting new locks while others
        /// release theirs, and the directory would never be free.
        /// </summary>
        public bool IsRevoking { get; set; }
    }
}
