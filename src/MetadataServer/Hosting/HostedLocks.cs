using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Cache locks on the inodes that this server hosts. A locked inode stays here: it is not evicted, and a recall revokes
/// its locks first. The table itself is lost with the server, which is safe because no holder's lease outlasts the
/// server's. Only the number of an X grant is stored, in the inode, so that the next host can take its write-back.
/// </summary>
internal sealed class HostedLocks : IGrantor
{
    private const int LeastCapacity = 16;

    private readonly Incarnation _self;
    private readonly Dictionary<InodeKey, EntryHandle> _references = [];

    public HostedLocks(Incarnation self, TimeSpan lease) => (_self, Table) = (self, new LockTable(self.Node, this, () => lease, self.Id));

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _self.Lease.Left;

    /// <summary>Hand-overs that wait for a holder.</summary>
    public int HandingOver { get; private set; }

    public async Task ServeAsync(LockAsk ask)
    {
        try
        {
            // In a question, a range as the near key is a claim to it, which is not a client's to make.
            var (near, hops) = (ask.Request.Near.Generation > 0 ? ask.Request.Near : default, ask.Request.Hops);
            var inquiry = new Inquiry(ask.Key, RequestKind.Lookup, hops == 0 ? Intent.Place : Intent.Adopt, near) { IsExact = hops > 1 };
            var handle = await _self.Router.LocateAsync(inquiry);
            ask.Waited = handle.Waited;
            if (handle.IsHosted)
            {
                await GrantAsync(ask, handle);
                return;
            }

            uint host = handle.Host;
            handle.Dispose();
            ask.Refuse(await _self.Peers.AddressAsync(host) ?? "");
        }
        catch (Exception error) when (error is UnavailableException or StoreException)
        {
            // Its holder goes on without the lock, and that request finds the cause.
            ask.Waited = true;
        }
        finally
        {
            _self.Traffic.CountAnswer(ask.Waited);
        }
    }

    public void OnFree(InodeKey key)
    {
        if (_references.Remove(key, out var reference))
        {
            reference.Dispose();
            _self.NameLocks.RevokeIfLeaving(key);
        }
    }

    public bool IsLocked(InodeKey key) => _references.ContainsKey(key);

    /// <summary>A write-back must get in while a hand-over keeps other requests out, since the hand-over waits for it.</summary>
    public EntryHandle? Admit(Operation operation)
    {
        if (operation is not Write { IsUnderGrant: true, Source.Path.IsEmpty: true } write
            || !_references.TryGetValue(write.Source.Start, out var reference))
        {
            return null;
        }

        Table.Find(write.Source.Start, write.Grant)?.Session.NoteWriteBack();
        return reference.Share();
    }

    public void OnRecall(InodeKey key)
    {
        if (_references.ContainsKey(key) && _self.Table.StateOf(key) == EntryState.HandingOver)
        {
            _self.Node.Spawn(async () =>
            {
                HandingOver++;
                await Table.RevokeAsync(key, LockMode.None);
                HandingOver--;
            });
        }
    }

    /// <summary>The file's stored writer holds no lock here. If its host has just died, it first gets a lease's time to write back.</summary>
    public async ValueTask<bool> IsAbandonedAsync(InodeRow row)
    {
        uint grantor = (uint)(row.Writer >> 32);
        if (grantor == _self.Id)
        {
            return Table.Find(row.Key, row.Writer) is not { Mode: LockMode.X };
        }

        bool isGone = _self.Peers.IsGone(grantor) || (await _self.Peers.RefreshAsync()).IsGone(grantor);
        return isGone && _self.Peers.SinceDeparture < Table.Lease
            ? throw new UnavailableException($"inode {row.Key} waits for a client to write back its changes")
            : true;
    }

    public void Tick()
    {
        Table.Capacity = _self.Steering.IsDraining ? 0 : Math.Max(_self.Steering.Capacity, LeastCapacity);
        Table.Trim();
    }

    private async Task GrantAsync(LockAsk ask, EntryHandle handle)
    {
        // Transaction.EnterAsync takes the handle over, and nothing before it throws.
        using var turn = await Table.TakeTurnAsync(ask);
        using var transaction = new Transaction(_self, RequestKind.Lookup, _self.Node.In(Table.Lease));
        var inode = await transaction.EnterAsync(handle);
        if (!inode.Exists || (ask.Mode == LockMode.X && inode.Row.Kind != InodeKind.File) || Table.HasConflict(ask.Key, LockMode.S, []))
        {
            return;
        }

        await transaction.RevokeConflictingAsync(inode, LockMode.S);
        var entries = inode.Row is { IsDirectory: true, Size: <= LockGrant.MaxEntries }
            ? await Directories.ListAsync(transaction, inode, default, LockGrant.MaxEntries)
            : [];
        ulong number = ask.Reserve(turn);
        ask.RangeSize = _self.Table.Ranges.AreOn ? Math.Max(inode.RangeSize, 1) : 0;
        _self.Balancer.Meter?.Count(ask.Key);
        if (!_references.ContainsKey(ask.Key))
        {
            _references.Add(ask.Key, inode.Share());
        }

        if (ask.Mode == LockMode.X)
        {
            transaction.Begin();
            transaction.Write(inode.Row with { Writer = number, MayBeOpen = true });
        }

        if (await transaction.FinishAsync() == Errno.Ok)
        {
            ask.Grant(inode.Row.ToAttributes(), inode.Row.LinkText, entries);
            OnRecall(ask.Key);
        }
    }
}
