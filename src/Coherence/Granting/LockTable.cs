using System.Runtime.InteropServices;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>The owner of a <see cref="LockTable"/>: a server that hosts the inodes, or an edge that holds locks on them itself.</summary>
internal interface IGrantor
{
    /// <summary>How much longer the grantor's own right to the inodes surely lasts. No holder is given a longer lease.</summary>
    TimeSpan LeaseLeft { get; }

    /// <inheritdoc cref="LockGrant.TakesLog"/>
    bool TakesLog => false;

    /// <summary>Takes the key's turn and grants the lock. A request that is still unanswered when this returns is refused.</summary>
    Task ServeAsync(LockAsk ask);

    /// <summary>Called when the last lock on a key has been released or has expired.</summary>
    void OnFree(InodeKey key);

    /// <summary>Called when an X lock ends. Its holder is stranded if it may still hold writes, as it may when its lease has expired.</summary>
    void OnWriterGone(Holding writer, bool isStranded)
    {
    }
}

/// <summary>
/// The granting side of cache locks, which let a holder (a client, an edge or another server) cache an inode, much as a delegation does
/// in NFSv4. <c>LockHolder</c> is the other side.
/// </summary>
/// <remarks>
/// A lock is granted and lost in four steps:
/// 1. A holder sends a <see cref="LockRequest"/>. The request waits for the key's turn: a first-come, first-served mutex, which
///    operations that want no lock also take when they conflict with one.
/// 2. The table sends a <see cref="LockRevoke"/> to each conflicting holder, and waits for its <see cref="LockRelease"/> or for its lease
///    to expire.
/// 3. The grantor sends a <see cref="LockGrant"/>, and ends the turn. During a turn only its owner can grant, so a holder that has just
///    been revoked cannot win the lock back before the waiter has been served.
/// 4. The new holder keeps the lock until it is revoked in the same way, or releases it unasked.
///
/// All the locks of a connection share one lease (see <see cref="GrantSession"/>), which never outlasts the grantor's own. So the table
/// is kept only in memory: by the time another grantor takes over, every holder has stopped trusting the old locks.
/// </remarks>
/// <param name="node">The grantor's node.</param>
/// <param name="grantor">Decides each request, and reads the attributes that go with a grant.</param>
/// <param name="lease">
/// The longest that a dead holder may delay others. It is a function because an edge may learn it only after starting.
/// </param>
/// <param name="epoch">The high 32 bits of every grant number. A later table has another epoch, so it never reuses a number.</param>
internal sealed class LockTable(Node node, IGrantor grantor, Func<TimeSpan> lease, uint epoch)
{
    private const int MaxWritingBack = 65_536;

    private readonly BoundedMap<Holding, Deadline> _writingBackUntil = new(MaxWritingBack);
    private readonly Dictionary<InodeKey, KeyLocks> _keys = [];
    private readonly Dictionary<InboundConnection, GrantSession> _sessions = [];
    private readonly LinkedList<KeyLocks> _heldLongestFirst = new();
    private uint _lastNumber;

    public Node Node => node;

    public TimeSpan Lease => lease();

    public IGrantor Grantor => grantor;

    /// <summary>How many keys may be locked. <see cref="Trim"/> revokes the excess, starting with the key that was granted longest ago.</summary>
    public int Capacity { get; set; } = int.MaxValue;

    public int HeldKeys { get; private set; }

    /// <summary>Lock messages received and sent, including renewals.</summary>
    public long Messages { get; set; }

    public long Renewals { get; set; }

    public bool IsClosed { get; private set; }

    /// <summary>Handles a lock request or release. Returns false for any other message.</summary>
    public bool Hear(InboundConnection connection, Message notice)
    {
        if (notice is not (LockRequest or LockRelease))
        {
            return false;
        }

        Messages++;
        if (IsClosed)
        {
            connection.Close(Failure.Unavailable("this server grants no more locks"));
        }
        else if (notice is LockRequest request)
        {
            (CollectionsMarshal.GetValueRefOrAddDefault(_sessions, connection, out _) ??= new GrantSession(this, connection)).Ask(request);
        }
        else if (notice is LockRelease release && Find(release.Key, release.Number) is { } granted && granted.Session.Connection == connection)
        {
            Lower(granted, release.Keep, isStranded: release.LeavesWriter);
        }

        return true;
    }

    /// <summary>
    /// Forgets a closed connection, but keeps its locks until their lease expires: the holder may not have noticed the close, and may
    /// still be serving from its cache.
    /// </summary>
    public void OnClosed(InboundConnection connection) => _sessions.Remove(connection);

    public GrantedLock? Find(InodeKey key, ulong number) => _keys.GetValueOrDefault(key)?.Granted.Find(granted => granted.Number == number);

    /// <summary>Records that a write-back under a grant has arrived, whether or not the lock has expired.</summary>
    public void NoteWriteBack(Holding writer)
    {
        Find(writer.Key, writer.Grant)?.Session.NoteWriteBack();
        _writingBackUntil.Set(writer, node.In(Lease));
    }

    /// <summary>
    /// Whether a holder that has not released has written back within the last lease. Others wait for it even if its lock has expired, or
    /// a holder that is back from an outage would have only half of a file stored.
    /// </summary>
    public bool IsWritingBack(Holding writer) => _writingBackUntil.TryPeek(writer, out var until) && !until.HasPassed;

    /// <summary>
    /// Whether a lock that is not in <paramref name="ownLocks"/> conflicts with <paramref name="mode"/>. If none does, an operation may go
    /// ahead without taking the key's turn, provided that no lock is granted in the meantime.
    /// </summary>
    public bool HasConflict(InodeKey key, LockMode mode, IReadOnlyList<Holding> ownLocks) =>
        _keys.TryGetValue(key, out var locks) && locks.Granted.Exists(granted => !mode.GoesWith(granted.Mode) && !granted.IsAmong(ownLocks));

    /// <summary>
    /// Waits for the key's turn, then revokes the locks that conflict with <paramref name="mode"/>, except those in
    /// <paramref name="ownLocks"/>.
    /// </summary>
    public Task<Turn> TakeTurnAsync(InodeKey key, LockMode mode, IReadOnlyList<Holding> ownLocks) =>
        TakeTurnAsync(key, mode, granted => granted.IsAmong(ownLocks));

    public Task<Turn> TakeTurnAsync(LockAsk ask) => TakeTurnAsync(ask.Key, ask.Mode, granted => granted.Session == ask.Session);

    /// <summary>
    /// Downgrades every holder to <paramref name="keep"/>, without taking the key's turn. The grantor must already have stopped granting
    /// the key, as it does during a hand-over.
    /// </summary>
    /// <remarks>
    /// Taking the turn could deadlock:
    /// 1. A lock request owns the turn, and waits until the grantor grants the key again.
    /// 2. The grantor will not do so until this call has returned.
    /// 3. This call waits for the turn.
    /// </remarks>
    public Task RevokeAsync(InodeKey key, LockMode keep, IReadOnlyList<Holding>? spared = null) =>
        _keys.TryGetValue(key, out var locks) ? RevokeAsync(locks, keep, granted => granted.IsAmong(spared ?? [])) : Task.CompletedTask;

    /// <summary>
    /// Grants an S lock that the holder did not ask for. Returns null if the holder has no lease or already has the lock, or if the key's
    /// turn is taken.
    /// </summary>
    /// <remarks>
    /// The lock counts as sent. So the caller must send the grant before it next awaits, or a revoke could overtake the grant. The caller
    /// then calls <see cref="Trim"/>.
    /// </remarks>
    public GrantedLock? Offer(InboundConnection holder, InodeKey key)
    {
        var locks = _keys.GetValueOrDefault(key);
        if (IsClosed || _sessions.GetValueOrDefault(holder) is not { IsOver: false } session
            || (locks is not null && (locks.Turns.IsTaken || locks.Granted.Exists(granted => granted.Session == session))))
        {
            return null;
        }

        var offered = Add(LocksOf(key), session, LockMode.S);
        offered.OnGrantSent();
        return offered;
    }

    /// <summary>
    /// Reserves an X lock on a new file for the holder of <paramref name="directory"/>, if that holder takes such offers. The caller must grant
    /// or refuse the result.
    /// </summary>
    public LockAsk? OfferNewFile(Holding directory, InodeKey file)
    {
        if (IsClosed || Find(directory.Key, directory.Grant)?.Session is not { Connection.IsClosed: false } session
            || !session.Connection.Features.HasFlag(Features.NewFileLocks) || _keys.ContainsKey(file))
        {
            return null;
        }

        var offer = new LockAsk(this, session, new LockRequest(file, LockMode.X, StampTicks: 0)) { IsOffer = true };

        // Nobody else has the key, so its turn is free.
        using var turn = TakeTurnAsync(offer).Result;
        offer.Reserve(turn);
        return offer;
    }

    /// <summary>
    /// Enters the X lock on an inode that the holder of <paramref name="directory"/> has made in its log. It has the directory's grant number,
    /// and the holder is using it already. Returns null if the directory's lock has expired, or if an earlier try has entered this one.
    /// </summary>
    public GrantedLock? Inherit(Holding directory, InodeKey key)
    {
        if (Find(directory.Key, directory.Grant) is not { Mode: LockMode.X } parent || Find(key, directory.Grant) is not null)
        {
            return null;
        }

        var inherited = Add(LocksOf(key), parent.Session, LockMode.X, parent.Number);
        inherited.OnGrantSent();
        return inherited;
    }

    /// <summary>Revokes the locks on the keys that exceed <see cref="Capacity"/>. It does not wait for the releases.</summary>
    public void Trim()
    {
        while (_heldLongestFirst.Count > Capacity && _heldLongestFirst.First!.Value is var oldest)
        {
            _heldLongestFirst.RemoveFirst();
            oldest.Granted.ForEach(granted => granted.Revoke(LockMode.None));
        }
    }

    public void TellAll(Message notice) => _sessions.Keys.ToList().ForEach(connection => connection.Notify(notice));

    /// <summary>
    /// Closes every holder's connection, and wakes the operations that wait for a release. The locks stay in the table, so
    /// <see cref="HeldKeys"/> still says whether a holder may be caching.
    /// </summary>
    public void Close()
    {
        IsClosed = true;
        foreach (var connection in _sessions.Keys.ToList())
        {
            connection.Close(Failure.Unavailable("this server grants no more locks"));
        }

        foreach (var locks in _keys.Values)
        {
            locks.Lowered.Pulse();
        }
    }

    public GrantedLock Add(KeyLocks locks, GrantSession session, LockMode mode, ulong? number = null)
    {
        var granted = new GrantedLock(locks, session, number ?? ((ulong)epoch << 32) | ++_lastNumber, mode);
        HeldKeys += locks.Granted.Count == 0 ? 1 : 0;
        locks.Granted.Add(granted);
        session.Granted.Add(granted);
        locks.Place.List?.Remove(locks.Place);
        _heldLongestFirst.AddLast(locks.Place);
        return granted;
    }

    public void Lower(GrantedLock granted, LockMode keep, bool isStranded = false)
    {
        var locks = granted.Locks;
        if (granted.Mode == LockMode.X && keep < LockMode.X)
        {
            if (!isStranded)
            {
                _writingBackUntil.Remove(new Holding(locks.Key, granted.Number));
            }

            grantor.OnWriterGone(new Holding(locks.Key, granted.Number), isStranded);
        }

        granted.Lower(keep);
        locks.Lowered.Pulse();
        if (keep == LockMode.None && granted.Session.Granted.Remove(granted) && locks.Granted.Remove(granted) && locks.Granted.Count == 0)
        {
            HeldKeys--;
            locks.Place.List?.Remove(locks.Place);
            ForgetIfUnused(locks);
            grantor.OnFree(locks.Key);
        }
    }

    public void EndTurn(KeyLocks locks)
    {
        locks.Turns.Leave();
        ForgetIfUnused(locks);
    }

    private KeyLocks LocksOf(InodeKey key) => CollectionsMarshal.GetValueRefOrAddDefault(_keys, key, out _) ??= new KeyLocks(key);

    private async Task<Turn> TakeTurnAsync(InodeKey key, LockMode mode, Predicate<GrantedLock> spared)
    {
        var locks = LocksOf(key);
        await locks.Turns.EnterAsync();
        await RevokeAsync(locks, mode.Leaves(), spared);
        return new Turn(this, locks);
    }

    private async Task RevokeAsync(KeyLocks locks, LockMode keep, Predicate<GrantedLock> spared)
    {
        while (!IsClosed && locks.Granted.FindAll(granted => granted.Mode > keep && !spared(granted)) is [_, ..] inTheWay)
        {
            inTheWay.ForEach(granted => granted.Revoke(keep));
            await locks.Lowered.Next;
        }
    }

    private void ForgetIfUnused(KeyLocks locks)
    {
        if (locks is { Granted.Count: 0, Turns.IsTaken: false })
        {
            _keys.Remove(locks.Key);
        }
    }
}
