using System.Runtime.InteropServices;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>Whoever has the right to grant: the host of an inode, or an edge that holds the lock itself.</summary>
internal interface IGrantor
{
    /// <summary>How long that right surely lasts. No holder's lease goes beyond it.</summary>
    TimeSpan LeaseLeft { get; }

    /// <summary>Takes a turn and grants, or leaves the request to be refused.</summary>
    Task ServeAsync(LockAsk ask);

    /// <summary>Nobody holds the key any more.</summary>
    void OnFree(InodeKey key);
}

/// <summary>
/// The granting side of cache locks. A holder keeps a lock until it is revoked. Whoever needs a key, a holder or a
/// request that takes no lock, waits for its turn, first come first served, and then revokes what is in its way. Only
/// the one whose turn it is can grant, so what has been revoked stays away until the turn ends.
/// </summary>
/// <param name="node">The grantor's.</param>
/// <param name="grantor">Prepares the grants.</param>
/// <param name="lease">The longest that a dead holder may delay others. An edge may learn it only after it has started.</param>
/// <param name="epoch">The high half of every grant's number, which no other table has.</param>
internal sealed class LockTable(Node node, IGrantor grantor, Func<TimeSpan> lease, uint epoch)
{
    private readonly Dictionary<InodeKey, KeyLocks> _keys = [];
    private readonly Dictionary<InboundConnection, GrantSession> _sessions = [];
    private readonly LinkedList<KeyLocks> _heldLongestFirst = new();
    private uint _lastNumber;

    public Node Node => node;

    public TimeSpan Lease => lease();

    public IGrantor Grantor => grantor;

    /// <summary>Keys that are held. Beyond it, the ones that were granted longest ago are revoked.</summary>
    public int Capacity { get; set; } = int.MaxValue;

    public int HeldKeys { get; private set; }

    /// <summary>Received and sent, with renewals.</summary>
    public long Messages { get; set; }

    public long Renewals { get; set; }

    public bool IsClosed { get; private set; }

    /// <summary>False if it is no lock message.</summary>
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
            Lower(granted, release.Keep);
        }

        return true;
    }

    /// <summary>Its holder may not know, so its locks stay until their lease has run out.</summary>
    public void OnClosed(InboundConnection connection) => _sessions.Remove(connection);

    public GrantedLock? Find(InodeKey key, ulong number) => _keys.GetValueOrDefault(key)?.Granted.Find(granted => granted.Number == number);

    /// <summary>False if a request that needs this mode can go ahead without a turn, as long as nothing is granted meanwhile.</summary>
    public bool IsInTheWay(InodeKey key, LockMode mode, IReadOnlyList<Holding> keeps) =>
        _keys.TryGetValue(key, out var locks) && locks.Granted.Exists(granted => !mode.GoesWith(granted.Mode) && !granted.IsAmong(keeps));

    public Task<Turn> TakeTurnAsync(InodeKey key, LockMode mode, IReadOnlyList<Holding> keeps) =>
        TakeTurnAsync(key, mode, granted => granted.IsAmong(keeps));

    public Task<Turn> TakeTurnAsync(LockAsk ask) => TakeTurnAsync(ask.Key, ask.Mode, granted => granted.Session == ask.Session);

    /// <summary>
    /// Brings the holders down to <paramref name="keep"/>, for a grantor that has stopped granting the key for a reason of its
    /// own. It takes no turn, since the one whose turn it is may be waiting for that reason to pass.
    /// </summary>
    public Task RevokeAsync(InodeKey key, LockMode keep, IReadOnlyList<Holding>? spared = null) =>
        _keys.TryGetValue(key, out var locks) ? RevokeAsync(locks, keep, granted => granted.IsAmong(spared ?? [])) : Task.CompletedTask;

    /// <summary>
    /// An S lock that was not asked for. Null if the holder has no lease or has the lock already, or while it is somebody's turn.
    /// The caller tells the holder before it next awaits, and then calls <see cref="Trim"/>.
    /// </summary>
    public GrantedLock? Offer(InboundConnection holder, InodeKey key)
    {
        var locks = _keys.GetValueOrDefault(key);
        if (IsClosed || _sessions.GetValueOrDefault(holder) is not { IsOver: false } session
            || (locks is not null && (locks.Turns.IsTaken || locks.Granted.Exists(granted => granted.Session == session))))
        {
            return null;
        }

        var offered = Add(locks ?? (_keys[key] = new KeyLocks(key)), session, LockMode.S);
        offered.OnGrantSent();
        return offered;
    }

    /// <summary>Asks for the keys beyond the capacity, and does not wait.</summary>
    public void Trim()
    {
        while (_heldLongestFirst.Count > Capacity && _heldLongestFirst.First!.Value is var oldest)
        {
            _heldLongestFirst.RemoveFirst();
            oldest.Granted.ForEach(granted => granted.Revoke(LockMode.None));
        }
    }

    public void TellAll(Message notice) => _sessions.Keys.ToList().ForEach(connection => connection.Notify(notice));

    /// <summary>Hangs up on the holders, and lets all who wait go on. <see cref="HeldKeys"/> then says whether any may still be caching.</summary>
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

    public GrantedLock Add(KeyLocks locks, GrantSession session, LockMode mode)
    {
        var granted = new GrantedLock(locks, session, ((ulong)epoch << 32) | ++_lastNumber, mode);
        HeldKeys += locks.Granted.Count == 0 ? 1 : 0;
        locks.Granted.Add(granted);
        session.Granted.Add(granted);
        locks.Place.List?.Remove(locks.Place);
        _heldLongestFirst.AddLast(locks.Place);
        return granted;
    }

    public void Lower(GrantedLock granted, LockMode keep)
    {
        var locks = granted.Locks;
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

    private async Task<Turn> TakeTurnAsync(InodeKey key, LockMode mode, Predicate<GrantedLock> spared)
    {
        var locks = CollectionsMarshal.GetValueRefOrAddDefault(_keys, key, out _) ??= new KeyLocks(key);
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
