using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Grants cache locks on the inodes that this server hosts, to clients and edges. <see cref="LockTable"/> describes the protocol.</summary>
/// <remarks>
/// A locked inode stays on this server: it is not evicted, and a recall first revokes its locks.
///
/// The table is lost when the server dies, which is safe because no holder's lease outlasts the server's. Only the number of an X grant is
/// stored, in <see cref="InodeRow.Writer"/>, so that the next host can accept the holder's write-back.
/// </remarks>
internal sealed class HostedLocks : IGrantor
{
    private const int LeastCapacity = 16;

    private readonly Incarnation _self;

    // One reference to the MDT entry of each locked inode, which keeps the inode here.
    private readonly Dictionary<InodeKey, EntryHandle> _references = [];

    // The highest number of an X grant of this server's whose holder was stranded. A writer with a higher number has released its lock.
    private ulong _lastStranded;

    public HostedLocks(Incarnation self, TimeSpan lease) => (_self, Table) = (self, new LockTable(self.Node, this, () => lease, self.Id));

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _self.Lease.Left;

    public bool TakesLog => _self.Node.Features != Features.None;

    /// <summary>How many hand-overs are waiting for a holder to release.</summary>
    public int HandingOver { get; private set; }

    public async Task ServeAsync(LockAsk ask)
    {
        try
        {
            // Generation 0 means a range. The balancer takes a range in Near as this server's claim to it, which a client may not make.
            var (near, hops) = (ask.Request.Near.Generation > 0 ? ask.Request.Near : default, ask.Request.Hops);
            if (ask.Request.IsForLog && _self.Steering.IsDraining)
            {
                return;
            }

            var intent = ask.Request.IsForLog ? Intent.Take : hops == 0 ? Intent.Place : Intent.Adopt;
            var inquiry = new Inquiry(ask.Key, RequestKind.Lookup, intent, near) { IsExact = hops > 1 };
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
            // The lock is refused. The client then sends its operation without a lock, and that operation reports the cause.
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

    public void OnWriterGone(Holding writer, bool isStranded) =>
        _lastStranded = isStranded ? Math.Max(_lastStranded, writer.Grant) : _lastStranded;

    public bool IsLocked(InodeKey key) => _references.ContainsKey(key);

    /// <summary>Returns a handle for a write-back to a locked inode, bypassing the MDT's queue. Null for any other operation.</summary>
    /// <remarks>
    /// Without it a hand-over would deadlock:
    /// 1. The inode is recalled, so the MDT makes new requests for it wait.
    /// 2. The hand-over waits for the X holder's release.
    /// 3. The holder waits for its write-back, which is one of those requests.
    /// </remarks>
    public EntryHandle? Admit(Operation operation) =>
        operation is { WritesBackUnder: { } writer, Source.Path.IsEmpty: true } ? Admit(writer) : null;

    /// <inheritdoc cref="Admit(Operation)"/>
    public EntryHandle? Admit(Holding writer)
    {
        if (!_references.TryGetValue(writer.Key, out var reference))
        {
            return null;
        }

        Table.NoteWriteBack(writer);
        return reference.Share();
    }

    /// <summary>Enters the X lock of an inode that a log makes. If the store refuses <paramref name="batch"/>, the lock goes too.</summary>
    public void Inherit(Holding directory, HeldInode inode, PendingBatch batch)
    {
        if (Table.Inherit(directory, inode.Key) is { } inherited)
        {
            Keep(inode);
            batch.Undo.Add(() => Table.Lower(inherited, LockMode.None));
            OnRecall(inode.Key);
        }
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

    /// <summary>Whether the writer that is stored in the row has lost its X lock, so that its grant may be ended.</summary>
    /// <exception cref="UnavailableException">
    /// It has lost the lock, but is given time to write back: it is doing so now, or the server that granted the lock died less than a lease
    /// ago, or the request spares it.
    /// </exception>
    public async ValueTask<bool> IsAbandonedAsync(InodeRow row, Sparing? sparing)
    {
        var (writer, grantor) = (new Holding(row.Key, row.Writer), (uint)(row.Writer >> 32));
        if (Table.Find(row.Key, row.Writer) is { Mode: LockMode.X })
        {
            return false;
        }

        bool hasDied = grantor != _self.Id && (_self.Peers.IsGone(grantor) || (await _self.Peers.RefreshAsync()).IsGone(grantor));
        if (Table.IsWritingBack(writer) || (hasDied && _self.Peers.SinceDeparture < Table.Lease))
        {
            throw new UnavailableException(Failure.InTheWay(writer).Reason);
        }

        bool mayBeStranded = grantor != _self.Id || row.Writer <= _lastStranded;
        return mayBeStranded && sparing is not null && sparing.MayEnd != row.Writer
            ? throw new UnavailableException(Failure.InTheWay(writer))
            : true;
    }

    /// <summary>Keeps an inode on this server until its locks have gone. Call it when a lock has been entered in the table.</summary>
    public void Keep(HeldInode inode)
    {
        if (!_references.ContainsKey(inode.Key))
        {
            _references.Add(inode.Key, inode.Share());
        }
    }

    /// <summary>Sends a lock that has been reserved, once all that it shows is durable.</summary>
    public void Grant(LockAsk ask, InodeRow row, IReadOnlyList<ListedName> entries)
    {
        ask.Grant(row.ToAttributes(), row.LinkText, entries);

        // A recall may have arrived before this lock was in the table, and so have found nothing to revoke.
        OnRecall(ask.Key);
    }

    public void Tick()
    {
        Table.Capacity = _self.Steering.IsDraining ? 0 : Math.Max(_self.Steering.Capacity, LeastCapacity);
        Table.Trim();
    }

    private async Task GrantAsync(LockAsk ask, EntryHandle handle)
    {
        // No try block guards the handle: Transaction.EnterAsync takes it over, and nothing before that call throws.
        using var turn = await Table.TakeTurnAsync(ask);
        using var transaction = new Transaction(_self, RequestKind.Lookup, _self.Node.In(Table.Lease))
        {
            Sparing = ask.Request.SparesWriter ? Sparing.All : null,
        };
        var inode = await transaction.EnterAsync(handle);
        bool allowsMode = inode.Exists && (ask.Mode < LockMode.X || ask.Request.IsForLog || inode.Row.Kind == InodeKind.File);
        if (!allowsMode || Table.HasConflict(ask.Key, LockMode.S, []))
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
        Keep(inode);
        if (ask.Mode == LockMode.X)
        {
            transaction.Begin();
            transaction.Write(inode.Row with { Writer = number, MayBeOpen = inode.Row.Kind == InodeKind.File });
        }

        if (await transaction.FinishAsync() == Errno.Ok)
        {
            // The holder may remove any name. No replica is granted again while the row has a writer.
            await (ask.Mode == LockMode.X ? _self.NameLocks.RevokeNamesInAsync(ask.Key) : Task.CompletedTask);
            Grant(ask, inode.Row, entries);
        }
    }
}
