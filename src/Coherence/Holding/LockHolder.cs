using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>Tells a holder where to send a lock request. <see cref="Address"/> is the default, for a key whose host is unknown.</summary>
internal interface IHome
{
    string Address { get; }

    ulong StoreId { get; }

    /// <summary>True while a client of a site goes straight to the servers, where it could end the grants of its own edges.</summary>
    bool IsPastEdges { get; }

    /// <summary>The server that probably hosts a key. Null if none is known, or if that server cannot be reached.</summary>
    string? HintFor(InodeKey key) => null;

    /// <summary>Called with each grant, since the grantor is the key's host and so gives a routing hint.</summary>
    void Learn(LockGrant grant)
    {
    }
}

/// <summary>The holding side of cache locks, with one <see cref="HoldSession"/> for each grantor. <c>LockTable</c> is the other side.</summary>
/// <remarks>
/// The life of a lock:
/// 1. <see cref="AcquireAsync"/> sends a <see cref="LockRequest"/> to the key's likely host. A server that is not the host names a better
///    one, and the request follows a few such redirects.
/// 2. A <see cref="LockGrant"/> arrives. The holder serves from its cache for as long as <see cref="HeldLock.Allows"/> says so, and the
///    session renews the lease in the background.
/// 3. A <see cref="LockRevoke"/> arrives, the session ends, or the cache needs room. <see cref="GiveBack"/> stops new uses at once, waits
///    for those in progress, writes back, and only then sends a <see cref="LockRelease"/>.
///
/// A lock is only an optimization: a caller that gets none sends its operation to the server uncached. So a failed request is not retried
/// here, and a connection that fails loses all its locks.
/// </remarks>
internal class LockHolder(Node node, IHome home, TimeSpan failoverTimeout)
{
    private const int MaxHops = 4;

    private readonly Dictionary<(string Address, bool IsRelayed), HoldSession> _sessions = [];

    // Servers that did not answer within the failover timeout. A lock request for such a server fails at once, so that each cache miss
    // does not wait for that timeout again. When the deadline has passed, a session is opened to probe the server, and any message from
    // the server removes the entry.
    private readonly Dictionary<string, Deadline> _unresponsive = [];

    // Locks whose release is in progress. CloseAsync cannot rely on _sessions to find them:
    // 1. A session ends and leaves _sessions, and its locks start to write back.
    // 2. CloseAsync sees no session, and would return while those writes are still in flight.
    private readonly HashSet<HeldLock> _givingBack = [];

    public Node Node => node;

    public TimeSpan FailoverTimeout => failoverTimeout;

    /// <summary>Lock requests and releases sent, not counting renewals.</summary>
    public long Sent { get; set; }

    /// <summary>How many lock requests made their grantor wait for the balancer.</summary>
    public long Waits { get; private set; }

    public bool IsClosed { get; private set; }

    /// <summary>
    /// True if the holder grants its locks to itself, as a close-to-open edge does. No server knows of such locks, or revokes them.
    /// </summary>
    public virtual bool IsCloseToOpen => false;

    public Action<DurableAck>? OnDurableAck { get; set; }

    /// <summary>Says when a stranded writer that a request could end may be one for which this holder answers.</summary>
    public Func<bool>? MustSpareWriters { get; set; }

    /// <summary>Gives the state for a lock that has been offered, or null to decline it.</summary>
    public Func<InodeKey, HeldLock?>? Offered { get; set; }

    protected virtual Features Features => Features.NewFileLocks;

    protected virtual IEnumerable<HoldLease> Leases => _sessions.Values;

    /// <summary>
    /// The connection of the lock session with a server. The session closes it when renewals go unanswered, so a call on it needs no
    /// short timeout to detect a failed server.
    /// </summary>
    public OutboundConnection ConnectionTo(string address) => SessionWith(address).Connection;

    /// <summary>A session that the edge at this address passes on to a server, if it can. It is not the session with the edge itself.</summary>
    public HoldSession RelayedBy(string edge) => SessionWith(edge, isRelayed: true);

    /// <summary>
    /// Tries to get a lock. It can fail silently, so the caller must check <see cref="HeldLock.Allows"/> afterwards. A revoke that
    /// arrives together with the grant is not handled until the caller has had that chance.
    /// </summary>
    public ValueTask AcquireAsync(HeldLock held, LockMode mode, HeldLock? near, CancellationToken abandoned = default) =>
        AskAsync(held, mode, near, forLogAt: null, abandoned);

    /// <summary>The same for an X lock from that session alone, as <see cref="LockRequest.IsForLog"/>. It releases any other session's.</summary>
    public ValueTask AcquireForLogAsync(HeldLock held, HoldSession session, CancellationToken abandoned)
    {
        GiveBack(held, held.Session == session ? LockMode.X : LockMode.None);
        return AskAsync(held, LockMode.X, near: null, session, abandoned);
    }

    /// <summary>
    /// Waits for any release in progress, and starts one if the lease has expired. Afterwards the data is either cached under a valid
    /// lock or has been written back and dropped.
    /// </summary>
    public static Task SettleAsync(HeldLock held)
    {
        if (held.Session is { IsValid: false } lapsed)
        {
            lapsed.Connection?.Close("its lease has run out");
        }

        return held.GivingBack?.Task ?? Task.CompletedTask;
    }

    /// <summary>Starts to downgrade a lock to <paramref name="keep"/>, in the background. <see cref="SettleAsync"/> waits for the end.</summary>
    public void GiveBack(HeldLock held, LockMode keep)
    {
        if (keep < held.Mode && keep < held.Ceiling)
        {
            held.Ceiling = keep;
            if (held.GivingBack is null)
            {
                held.GivingBack = new(TaskCreationOptions.RunContinuationsAsynchronously);
                _givingBack.Add(held);
                node.Spawn(() => GiveBackAsync(held));
            }
        }
    }

    /// <summary>Releases every lock, so that no other holder has to wait for the lease. When this returns, all write-backs have ended.</summary>
    public async Task CloseAsync()
    {
        IsClosed = true;
        Leases.SelectMany(session => session.Locks.Values).ToList().ForEach(held => GiveBack(held, LockMode.None));
        foreach (var held in _givingBack.ToList())
        {
            await SettleAsync(held);
        }

        _sessions.Values.ToList().ForEach(session => session.Close("the client is closing"));
    }

    /// <summary>Handles the answer to a lock request. <paramref name="grant"/> is null if the connection ended before an answer came.</summary>
    public void OnAnswer(HoldLease session, HeldLock held, LockRequest request, LockGrant? grant)
    {
        Waits += grant is { Waited: true } ? 1 : 0;
        if (grant is { Mode: > LockMode.None, Attributes: not null })
        {
            home.Learn(grant);
            Accept(session, held, grant);
        }
        else if (grant is { Host.Length: > 0 } && request.Hops < MaxHops && !IsClosed)
        {
            Ask(held, request with { Hops = request.Hops + 1 }, grant.Host);
            return;
        }
        else
        {
            held.LastHost = held.Session?.Address;
        }

        EndAsking(held);
    }

    public void OnOffer(HoldSession session, LockGrant grant)
    {
        if (Offered?.Invoke(grant.Key) is { } held)
        {
            Accept(session, held, grant);
            held.OnSettled();
        }
        else
        {
            session.Release(new LockRelease(grant.Key, grant.Number, LockMode.None));
        }
    }

    /// <summary>Called with each notice from a grantor, before the session handles it.</summary>
    public virtual void OnNotice(HoldSession session, Message notice)
    {
        _unresponsive.Remove(session.Connection.Address);
        if (notice is DurableAck ack)
        {
            OnDurableAck?.Invoke(ack);
        }
    }

    public void OnClosed(HoldSession session, bool wasSilent)
    {
        _sessions.Remove((session.Connection.Address, session.IsRelayed));
        if (wasSilent)
        {
            _unresponsive[session.Connection.Address] = node.In(failoverTimeout * 2);
        }

        session.Locks.Values.ToList().ForEach(held => GiveBack(held, LockMode.None));
    }

    private static void EndAsking(HeldLock held)
    {
        held.Asking!.SetResult();
        held.Asking = null;
        held.OnSettled();
    }

    protected virtual void Ask(HeldLock held, LockRequest request, string address)
    {
        if (_unresponsive.TryGetValue(address, out var until))
        {
            if (until.HasPassed)
            {
                _unresponsive[address] = node.In(failoverTimeout);
                SessionWith(address);
            }

            held.LastHost = held.Session?.Address;
            EndAsking(held);
            return;
        }

        SessionWith(address).Ask(held, request);
    }

    /// <summary>Takes a lock that has been granted, or that its holder knows to be its own.</summary>
    public void Accept(HoldLease session, HeldLock held, LockGrant grant)
    {
        if (held.Session == session && held.GivingBack is not null)
        {
            // This grant crossed a release that is still in progress, and the grantor has replaced the old lock with it. Releasing the
            // grant now would let others in before the old lock's cache is written back and dropped. So that release takes over the new
            // number, and gives up everything.
            (held.Number, held.Ceiling) = (grant.Number, LockMode.None);
        }
        else if (IsClosed || (held.Session ?? session) != session)
        {
            session.Release(new LockRelease(held.Key, grant.Number, LockMode.None));
        }
        else
        {
            (held.Session, held.LastHost, held.Mode, held.Number) = (session, session.Address, grant.Mode, grant.Number);
            session.Locks[held.Key] = held;
            held.OnGrant(grant);
        }
    }

    private async ValueTask AskAsync(HeldLock held, LockMode mode, HeldLock? near, HoldSession? forLogAt, CancellationToken abandoned)
    {
        // A release lasts as long as its write-back, and so through any outage.
        if (!await SettleAsync(held).UnlessAbandoned(abandoned))
        {
            return;
        }

        if (held.Asking is { } earlier)
        {
            await earlier.Task;
        }

        // A request would end the old grant, under which a stranded writer can still write back.
        if (!held.Allows(mode) && held.GivingBack is null && !IsClosed && !held.LeavesWriter)
        {
            var asking = held.Asking ?? new(TaskCreationOptions.RunContinuationsAsynchronously);
            if (held.Asking is null)
            {
                held.Asking = asking;
                Ask(held, mode, near, forLogAt);
            }

            await asking.Task;
        }
    }

    private void Ask(HeldLock held, LockMode mode, HeldLock? near, HoldSession? forLogAt)
    {
        // A request that bypasses the site's edges must not end the grant of one of them.
        bool spares = home.IsPastEdges || forLogAt is { IsRelayed: true } || MustSpareWriters?.Invoke() == true;
        var request = new LockRequest(held.Key, mode, 0, near?.Key ?? default) { SparesWriter = spares };
        if (forLogAt is null)
        {
            Ask(held, request, held.LastHost ?? home.HintFor(held.Key) ?? near?.Session?.Address ?? home.Address);
        }
        else if (forLogAt.Connection.Closed is null)
        {
            forLogAt.Ask(held, request with { IsForLog = true });
        }
        else
        {
            EndAsking(held);
        }
    }

    private HoldSession SessionWith(string address, bool isRelayed = false)
    {
        if (!_sessions.TryGetValue((address, isRelayed), out var session))
        {
            var connection = new OutboundConnection(node, address, home.StoreId, isRelayed ? Features.Relay : Features);
            session = _sessions[(address, isRelayed)] = new HoldSession(this, connection) { IsRelayed = isRelayed };
        }

        return session;
    }

    private async Task GiveBackAsync(HeldLock held)
    {
        var session = held.Session!;
        while (held.Ceiling < held.Mode && held.Ceiling is var keep)
        {
            await held.GiveUpAsync(keep);
            held.Mode = keep;
            if (keep == held.Ceiling)
            {
                session.Release(new LockRelease(held.Key, held.Number, keep) { LeavesWriter = held.LeavesWriter });
            }
        }

        if (held.Mode == LockMode.None)
        {
            (held.Session, held.Number) = (null, 0);
            session.Locks.Remove(held.Key);
        }

        _givingBack.Remove(held);
        held.GivingBack!.SetResult();
        (held.Ceiling, held.GivingBack) = (LockMode.X, null);
        held.OnSettled();
    }
}
