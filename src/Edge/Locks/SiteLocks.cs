using System.Runtime.InteropServices;
using Bwmms.Client;
using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>The second tier of cache locks. The edge grants its clients whatever its own lock from the servers covers.</summary>
/// <remarks>
/// 1. A client asks for a lock. The edge first gets a lock at least as strong for itself, and then grants from its own <see cref="LockTable"/>.
/// 2. A lock passes between two clients of the site with no message to the servers. The first client's write-back becomes the edge's own held
///    writes, and is answered with a <see cref="WriteVerifier"/>.
/// 3. A revoke from the servers crosses the WAN once. The edge revokes its clients' locks, and releases when all of them have.
/// </remarks>
internal sealed class SiteLocks : IGrantor, IDependents, IWriteKeeper
{
    private const int MaxTries = 3;
    private const int MaxLossesKept = 65_536;

    private readonly EdgeServer _edge;
    private readonly uint _epoch;
    private readonly WriteThroughFiles _writeThrough = new();

    // For each key that the site's clients have locked, the upstream lease that covers it; and for each such lease, its number of keys. No
    // client's lease may outlast the shortest of these leases.
    private readonly Dictionary<InodeKey, HoldLease> _leaseOf = [];
    private readonly Dictionary<HoldLease, int> _relied = [];

    // Each file's last X grant. Like the number that a server stores in the inode, it outlasts the lock until somebody else needs the file. So
    // a client whose lease has expired can still write back.
    private readonly Dictionary<InodeKey, Writer> _writers = [];
    private readonly Dictionary<InodeKey, (uint Number, Errno Cause)> _lastLoss = [];
    private uint _losses;

    // The loss count when _lastLoss was last cleared. A sync with an older write verifier fails, since its file's loss may be forgotten.
    private uint _lossesForgotten;

    public SiteLocks(EdgeServer edge, Func<TimeSpan> lease)
    {
        // No server's incarnation has the high bit set, so this edge's grant numbers cannot be mistaken for a server's.
        (_edge, _epoch) = (edge, (uint)edge.Node.Random.Next() | 0x8000_0000);
        Table = new LockTable(edge.Node, this, lease, _epoch);
    }

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _relied.Count == 0 ? TimeSpan.MaxValue : _relied.Keys.Min(lease => lease.LeaseLeft);

    /// <summary>
    /// Returned with each write-back. The high half identifies this run of the edge, and the low half counts its losses so far. From it
    /// <see cref="SyncAsync"/> can tell whether the edge has restarted, or has lost writes to the file since.
    /// </summary>
    public ulong WriteVerifier => ((ulong)_epoch << 32) | _losses;

    private ClientCache Cache => _edge.Cache;

    public async Task ServeAsync(LockAsk ask)
    {
        if (ask.Request.Hops == 0 && _edge.Peers.Ring.OwnerOf(ask.Key) is var owner && owner != _edge.Address)
        {
            ask.Refuse(owner);
            return;
        }

        using var file = Cache.Inodes.Use(ask.Key);
        for (int tries = 0; tries < MaxTries && !IsBarred(ask); tries++)
        {
            // All waiting for the WAN comes before the key's turn is taken, because other clients of the site may need the turn meanwhile.
            await (file.Changing > 0 ? file.Quiet.Next : Task.CompletedTask);
            await Cache.LockAsync(file, ask.Mode, Cache.Inodes.Find(ask.Request.Near));
            if (file.Mode < ask.Mode && file.Changing == 0 || (ask.Mode == LockMode.X && file.Stored?.Kind != InodeKind.File))
            {
                return;
            }

            using var turn = await Table.TakeTurnAsync(ask);
            if (file.Serves(ask.Mode) && !Table.HasConflict(ask.Key, LockMode.S, []) && !IsBarred(ask))
            {
                Grant(ask, turn, file);
                return;
            }
        }
    }

    public void OnFree(InodeKey key)
    {
        if (_leaseOf.Remove(key, out var lease) && --_relied[lease] == 0)
        {
            _relied.Remove(lease);
        }
    }

    public async Task RevokeAsync(CachedFile inode, LockMode keep)
    {
        await Table.RevokeAsync(inode.Key, keep);
        _writers.Remove(inode.Key);
    }

    /// <summary>
    /// Revokes the site's locks that conflict with an operation. A change needs no turn, because <see cref="CachedFile.Changing"/> has already
    /// stopped all grants of the inode. A read need not stop grants: a lock that is granted after the read began is concurrent with it.
    /// </summary>
    public async ValueTask<Failure?> RevokeConflictingAsync(CachedFile inode, Operation operation)
    {
        if (operation.IsChange)
        {
            await Table.RevokeAsync(inode.Key, LockMode.None, operation.OwnLocks);
            await TellPeersAsync(inode, leavesContents: !operation.ChangesContents);
        }
        else if (Table.HasConflict(inode.Key, LockMode.S, operation.OwnLocks))
        {
            (await Table.TakeTurnAsync(inode.Key, LockMode.S, operation.OwnLocks)).Dispose();
        }

        if (_writers.TryGetValue(inode.Key, out var writer) && Table.Find(inode.Key, writer.Number) is not { Mode: LockMode.X })
        {
            _writers.Remove(inode.Key);
        }

        return null;
    }

    /// <summary>
    /// Under close-to-open, drops a file after a change. Its new change time may also cover other sites' writes, which this edge has not seen,
    /// so the old contents would look current.
    /// </summary>
    public async Task AfterChangeAsync(CachedFile inode)
    {
        await (Cache.Locks.IsCloseToOpen && inode.Names is null ? InvalidateAsync(inode) : Task.CompletedTask);
        await TellPeersAsync(inode, leavesContents: true);
    }

    /// <summary>Called when another edge of a close-to-open site is passing on a change to the inode.</summary>
    public Task OnPeerChangeAsync(CachedFile inode, bool leavesContents)
    {
        if (!leavesContents && _edge.Peers.Ring.OwnerOf(inode.Key) == _edge.Address)
        {
            // The peer's change can land until this deadline: the peer waits for the other edges' answers, and then tries until its timeout.
            _writeThrough.Add(inode.Key, _edge.Node.In(Cache.Options.FailoverTimeout + Cache.Options.Timeout));
        }

        return InvalidateAsync(inode);
    }

    public void OnWriteBack(CachedFile file)
    {
    }

    public Task OnStoredAsync(CachedFile file) => Task.CompletedTask;

    public ValueTask<bool> OnUnstoredAsync(CachedFile file, IReadOnlyList<Extent> writes, Errno cause) => default;

    public void OnLoss(CachedFile file)
    {
        if (_lastLoss.Count == MaxLossesKept)
        {
            _lastLoss.Clear();
            _lossesForgotten = _losses;
        }

        _lastLoss[file.Key] = (++_losses, file.Losses.Cause);
    }

    /// <summary>Takes a client's write-back into the edge's own held writes. It is an unstable write, so the reply has a write verifier.</summary>
    public async ValueTask<Message> TakeWriteBackAsync(Write write)
    {
        using var file = Cache.Inodes.Use(write.Source.Start);
        Table.Find(file.Key, write.Grant)?.Session.NoteWriteBack();
        await Cache.WriteBack.MakeRoomAsync(default);
        if (file.Writer is null || _writers.GetValueOrDefault(file.Key) is not { } writer || writer.Number != write.Grant)
        {
            return new FsReply(Errno.ENOLCK);
        }

        Cache.WriteBack.Hold(file, writer.IsNew(write.Id) ? write.Extents : [], write);
        return write.Reply(new Written(file.Attributes, WriteVerifier));
    }

    public async ValueTask<Message> SyncAsync(Fsync sync)
    {
        using var file = Cache.Inodes.Use(sync.Source.Start);
        var (verifier, since) = (sync.WriteVerifier, sync.WriteVerifier == 0 ? _losses : (uint)sync.WriteVerifier);
        await (verifier == 0 ? RevokeConflictingAsync(file, sync) : default);
        var errno = await Cache.Syncs.SyncAsync(file);
        return new FsReply(
            (verifier != 0 && verifier >> 32 != _epoch) || since < _lossesForgotten ? Errno.EIO
            : _lastLoss.TryGetValue(file.Key, out var loss) && loss.Number > since ? loss.Cause
            : errno);
    }

    /// <summary>
    /// Writes back and drops the inode, here and at the site's clients. It also voids a grant for which <see cref="TimedLocks"/> is still reading.
    /// </summary>
    private Task InvalidateAsync(CachedFile inode)
    {
        Cache.Locks.GiveBack(inode, LockMode.None);
        inode.DropContents();
        return LockHolder.SettleAsync(inode);
    }

    /// <summary>
    /// Under close-to-open, tells the site's other edges of a change, since no server will. An edge that misses the message is stale for at
    /// most its TTL.
    /// </summary>
    private async Task TellPeersAsync(CachedFile inode, bool leavesContents)
    {
        var peers = _edge.Peers.Ring.Addresses.Where(peer => peer != _edge.Address);
        var order = new CacheOrder(CacheAction.Invalidate, inode.Key) { LeavesContents = leavesContents };
        foreach (var call in Cache.Locks.IsCloseToOpen
            ? peers.Select(peer => _edge.Peers.CallAsync(peer, order, _edge.Node.In(Cache.Options.FailoverTimeout))).ToList()
            : [])
        {
            await call;
        }
    }

    private bool IsBarred(LockAsk ask) => ask.Mode == LockMode.X && _writeThrough.Contains(ask.Key);

    private void Grant(LockAsk ask, Turn turn, CachedFile file)
    {
        if (_leaseOf.TryAdd(file.Key, file.Session!))
        {
            CollectionsMarshal.GetValueRefOrAddDefault(_relied, file.Session!, out _)++;
        }

        ulong number = ask.Reserve(turn);
        _writers.Remove(file.Key);
        if (ask.Mode == LockMode.X)
        {
            _writers.Add(file.Key, new Writer(number));
        }

        var entries = file is { Names.IsComplete: true, Stored.Size: <= LockGrant.MaxEntries } ? file.Names.After(default) : [];
        ask.Grant(file.Attributes, file.LinkText, entries);
    }

    /// <summary>The holder of an X grant, and the write-backs that the edge has taken from it.</summary>
    /// <remarks>
    /// The edge stores no receipts, so it detects duplicates here. Otherwise:
    /// 1. A write-back is delayed, and the client's retry of it is taken.
    /// 2. The client writes back newer bytes to the same place.
    /// 3. The first copy arrives, and overwrites the newer bytes.
    /// </remarks>
    private sealed class Writer(ulong number)
    {
        private readonly SortedSet<long> _taken = [];
        private long _floor;

        public ulong Number => number;

        public bool IsNew(ChangeId id)
        {
            _floor = Math.Max(_floor, id.Floor);
            while (_taken.Count > 0 && (_taken.Min < _floor || _taken.Count > OutboundConnection.MaxCalls))
            {
                _taken.Remove(_taken.Min);
            }

            return id.Sequence >= _floor && _taken.Add(id.Sequence);
        }
    }
}
