using System.Runtime.InteropServices;
using Bwmms.Client;
using Bwmms.Coherence;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>The second tier of cache locks. The edge grants its clients whatever its own lock from the servers covers.</summary>
/// <remarks>
/// 1. A client asks for a lock. The edge first gets a lock at least as strong for itself, and then grants from its own <see cref="LockTable"/>.
/// 2. A lock passes between two clients of the site with no message to the servers. <see cref="SiteWriters"/> takes the first client's
///    write-back into the edge's own held writes.
/// 3. A revoke from the servers crosses the WAN once. The edge revokes its clients' locks, and releases when all of them have.
/// </remarks>
internal sealed class SiteLocks : IGrantor, IDependents
{
    private const int MaxTries = 3;

    private readonly EdgeServer _edge;
    private readonly WriteThroughFiles _writeThrough = new();

    // For each key that the site's clients have locked, the upstream lease that covers it; and for each such lease, its number of keys. No
    // client's lease may outlast the shortest of these leases.
    private readonly Dictionary<InodeKey, HoldLease> _leaseOf = [];
    private readonly Dictionary<HoldLease, int> _relied = [];

    public SiteLocks(EdgeServer edge, Func<TimeSpan> lease, uint epoch, GrantLog grants)
    {
        (_edge, Table) = (edge, new LockTable(edge.Node, this, lease, epoch));
        Writers = new SiteWriters(edge, Table, grants);
    }

    public SiteWriters Writers { get; }

    public LockTable Table { get; }

    public TimeSpan LeaseLeft => _relied.Count == 0 ? TimeSpan.MaxValue : _relied.Keys.Min(lease => lease.LeaseLeft);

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
                await GrantAsync(ask, turn, file);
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

    public void OnWriterGone(Holding writer, bool isStranded) => Writers.OnLockGone(writer, isStranded);

    public Task RevokeAsync(CachedFile inode, LockMode keep) => Table.RevokeAsync(inode.Key, keep);

    public bool WantsNewFile(InodeKey file) => _edge.Peers.Ring.OwnerOf(file) == _edge.Address;

    public bool MayHoldWrites(InodeKey file) => Writers.FindStranded(file) is not null;

    /// <summary>
    /// If a client of this edge is the stranded writer, the operation goes back to <see cref="EdgeServer.RunAsync"/>, which knows who sent it.
    /// If the writer is another edge of the site, or a client that is writing its log back, the operation waits.
    /// </summary>
    public async ValueTask<WriterVerdict> JudgeWriterAsync(Holding writer)
    {
        var verdict = MayHoldWrites(writer.Key) ? WriterVerdict.Report
            : _edge.Relays.IsWritingBack(writer) ? WriterVerdict.Wait
            : WriterVerdict.End;
        foreach (var answer in verdict == WriterVerdict.End ? _edge.Peers.CallAll(new WriterQuery(writer)) : [])
        {
            verdict = await answer is Done ? WriterVerdict.Wait : verdict;
        }

        return verdict;
    }

    /// <summary>Whether this edge, or one of its clients, is writing back as that writer, or will as soon as it can.</summary>
    public bool IsWritingBack(Holding writer) =>
        Cache.Inodes.Find(writer.Key)?.MayBeWriter(writer) == true || _edge.Relays.IsWritingBack(writer)
        || (Writers.FindStranded(writer.Key) is { } client && Writers.IsWritingBack(client));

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

        return Writers.FindStranded(inode.Key) is { } writer ? Failure.InTheWay(new Holding(inode.Key, writer.Number)) : null;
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
    public async Task OnPeerChangeAsync(CachedFile inode, bool leavesContents)
    {
        if (!leavesContents && _edge.Peers.Ring.OwnerOf(inode.Key) == _edge.Address)
        {
            // The peer's change can land until this deadline: the peer waits for the other edges' answers, and then tries until its timeout.
            _writeThrough.Add(inode.Key, _edge.Node.In(Cache.Options.FailoverTimeout + Cache.Options.Timeout));
        }

        await InvalidateAsync(inode);
        await (leavesContents || !MayHoldWrites(inode.Key) ? Task.CompletedTask : Writers.EndAsync(inode.Key));
    }

    /// <summary>
    /// Under close-to-open, an open has found that the file has no name any more. This drops its directory, in the whole site, so that the
    /// client's next lookup finds whatever has replaced the file.
    /// </summary>
    public async Task OnNamelessAsync(InodeKey file, bool tellsPeers)
    {
        var calls = tellsPeers ? _edge.Peers.CallAll(new Nameless(file)) : [];
        if (Cache.Paths!.DirectoryOf(file) is { } key && Cache.Inodes.Find(key) is { } directory)
        {
            await InvalidateAsync(directory);
        }

        foreach (var call in calls)
        {
            await call;
        }
    }

    public async ValueTask<Message> SyncAsync(Fsync sync)
    {
        using var file = Cache.Inodes.Use(sync.Source.Start);
        return (sync.WriteVerifier == 0 ? await RevokeConflictingAsync(file, sync) : null)
            ?? (Message)new FsReply(await _edge.Held.SyncAsync(file, sync.WriteVerifier));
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
        var order = new CacheOrder(CacheAction.Invalidate, inode.Key) { LeavesContents = leavesContents };
        foreach (var call in Cache.Locks.IsCloseToOpen ? _edge.Peers.CallAll(order) : [])
        {
            await call;
        }
    }

    /// <summary>A client that is refused sends its operation uncached, and that decides what becomes of a stranded writer.</summary>
    private bool IsBarred(LockAsk ask) => MayHoldWrites(ask.Key) || (ask.Mode == LockMode.X && _writeThrough.Contains(ask.Key));

    private async Task GrantAsync(LockAsk ask, Turn turn, CachedFile file)
    {
        if (_leaseOf.TryAdd(file.Key, file.Session!))
        {
            CollectionsMarshal.GetValueRefOrAddDefault(_relied, file.Session!, out _)++;
        }

        var (number, attributes, linkText) = (ask.Reserve(turn), file.Attributes, file.LinkText);
        var entries = file is { Names.IsComplete: true, Stored.Size: <= LockGrant.MaxEntries } ? file.Names.After(default) : [];
        await (ask.Mode == LockMode.X ? Writers.OnGrantAsync(file, number) : Task.CompletedTask);
        ask.Grant(attributes, linkText, entries);
    }
}
