using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;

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
    private readonly Dictionary<InodeKey, (EntryHandle Use, HashSet<InodeKey> Locks)> _directories = [];
    private bool _isWithdrawn;

    public NameLocks(Incarnation self, TimeSpan lease) => (_self, Table) = (self, new LockTable(self.Node, this, lease, self.Id));

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _self.Lease.Left;

    /// <summary>Hand-overs that wait for a holder.</summary>
    public int HandingOver { get; private set; }

    private int Capacity => _isWithdrawn || _self.Steering.IsDraining ? 0 : _self.Steering.Capacity / EntriesPerName;

    /// <summary>None is granted on request.</summary>
    public Task ServeAsync(LockAsk ask) => Task.CompletedTask;

    /// <summary>Grants the names on the way of a forward that has just been served, as far as they are this server's.</summary>
    public void GrantAlong(InboundConnection holder, FsRequest request)
    {
        if (Capacity == 0 || !_self.Table.Ranges.AreOn || PathWalk.IsDone(request))
        {
            return;
        }

        List<NameGrant> grants = [];
        foreach (var step in _self.Walk.HostedSteps(request))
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

    public void OnRecall(InodeKey key)
    {
        var leaving = _self.Table.Ranges.IsRange(key) ? _directories.Keys.Where(directory => key.Covers(directory.Ino)) : [key];
        foreach (var directory in leaving.Where(directory => _directories.ContainsKey(directory) && !Stays(directory)).ToList())
        {
            _self.Node.Run(async () =>
            {
                HandingOver++;
                await RevokeAsync(_directories[directory].Locks);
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

    public Task RevokeAllAsync() => RevokeAsync(_directoryOf.Keys);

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

    private bool Stays(InodeKey directory) => _self.Table.Peek(directory) is { Discarded: false };

    private GrantedLock? TryLock(InboundConnection holder, NameGrant step)
    {
        // A file with names in two directories has one lock, which can keep only one of them here.
        if (!Stays(step.Inode) || _directoryOf.GetValueOrDefault(step.LockKey, step.Inode) != step.Inode
            || Table.Offer(holder, step.LockKey) is not { } granted)
        {
            return null;
        }

        if (!_directories.TryGetValue(step.Inode, out var directory))
        {
            _directories.Add(step.Inode, directory = (_self.Table.Share(_self.Table.Peek(step.Inode)!), []));
        }

        directory.Locks.Add(step.LockKey);
        _directoryOf[step.LockKey] = step.Inode;
        return granted;
    }

    private async Task RevokeAsync(IEnumerable<InodeKey> keys)
    {
        foreach (var revoke in keys.ToList().ConvertAll(key => Table.RevokeAsync(key, LockMode.None)))
        {
            await revoke;
        }
    }
}
