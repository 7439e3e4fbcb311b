using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>Where a holder asks when it knows no better.</summary>
internal interface IHome
{
    string Address { get; }

    ulong StoreId { get; }

    /// <summary>The server that probably hosts a key, if that is known and it can be reached.</summary>
    string? HintFor(InodeKey key) => null;

    /// <summary>A grant shows who hosts its key.</summary>
    void Learn(LockGrant grant)
    {
    }
}

/// <summary>
/// The holding side of cache locks, with a connection to each grantor. A lock is only ever an optimization: whoever does
/// not get one sends its request without. So nothing here is retried, and a connection that fails loses its locks.
/// </summary>
internal class LockHolder(Node node, IHome home, TimeSpan failoverTimeout)
{
    private const int MaxHops = 4;

    private readonly Dictionary<string, HoldSession> _sessions = [];

    // Servers that did not answer, so that no other miss waits for them. After each time, a session is opened to see if they do now.
    private readonly Dictionary<string, Deadline> _shunned = [];

    // A session that has ended is forgotten while its locks may still be writing back, and a close must wait for them.
    private readonly HashSet<HeldLock> _givingBack = [];

    public Node Node => node;

    public TimeSpan FailoverTimeout => failoverTimeout;

    /// <summary>Requests and releases, without renewals.</summary>
    public long Sent { get; set; }

    /// <summary>Answers for which a grantor waited for the balancer.</summary>
    public long Waits { get; private set; }

    public bool IsClosed { get; private set; }

    /// <summary>Nobody has granted its locks, so nobody revokes them either.</summary>
    public virtual bool IsCloseToOpen => false;

    public Action<DurableAck>? OnDurableAck { get; set; }

    protected virtual Features Features => Features.None;

    protected virtual IEnumerable<HoldTerms> Terms => _sessions.Values;

    /// <summary>Its leases tell when the server behind it has failed, so a call on it can take as long as it needs.</summary>
    public OutboundConnection ConnectionTo(string address) => SessionWith(address).Connection;

    /// <summary>The caller looks at <see cref="HeldLock.Allows"/> afterwards. A revoke that comes with the grant waits for that.</summary>
    public async ValueTask AcquireAsync(HeldLock held, LockMode mode, HeldLock? near)
    {
        await SettleAsync(held);
        if (held.Asking is { } earlier)
        {
            await earlier.Task;
        }

        if (!held.Allows(mode) && held.GivingBack is null && !IsClosed)
        {
            var asking = held.Asking ?? new(TaskCreationOptions.RunContinuationsAsynchronously);
            if (held.Asking is null)
            {
                held.Asking = asking;
                string address = held.LastHost ?? home.HintFor(held.Key) ?? near?.Session?.Address ?? home.Address;
                Ask(held, new LockRequest(held.Key, mode, 0, near?.Key ?? default), address);
            }

            await asking.Task;
        }
    }

    /// <summary>Ends when the lock is either good or gone, and so what it covered is either cached or in the store.</summary>
    public static Task SettleAsync(HeldLock held)
    {
        if (held.Session is { IsValid: false } lapsed)
        {
            lapsed.Connection?.Close("its lease has run out");
        }

        return held.GivingBack?.Task ?? Task.CompletedTask;
    }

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

    /// <summary>Gives every lock back, so that nobody has to wait for a lease. Afterwards nothing is held under any.</summary>
    public async Task CloseAsync()
    {
        IsClosed = true;
        Terms.SelectMany(session => session.Locks.Values).ToList().ForEach(held => GiveBack(held, LockMode.None));
        foreach (var held in _givingBack.ToList())
        {
            await SettleAsync(held);
        }

        _sessions.Values.ToList().ForEach(session => session.Close("the client is closing"));
    }

    /// <summary>The grant is null if the connection ended first.</summary>
    public void OnAnswer(HoldTerms session, HeldLock held, LockRequest request, LockGrant? grant)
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

    /// <summary>Sees each notice before the session acts on it.</summary>
    public virtual void OnNotice(HoldSession session, Message notice)
    {
        _shunned.Remove(session.Connection.Address);
        if (notice is DurableAck ack)
        {
            OnDurableAck?.Invoke(ack);
        }
    }

    public void OnClosed(HoldSession session, bool wasSilent)
    {
        _sessions.Remove(session.Connection.Address);
        if (wasSilent)
        {
            _shunned[session.Connection.Address] = node.In(failoverTimeout * 2);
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
        if (_shunned.TryGetValue(address, out var until))
        {
            if (until.HasPassed)
            {
                _shunned[address] = node.In(failoverTimeout);
                SessionWith(address);
            }

            held.LastHost = held.Session?.Address;
            EndAsking(held);
            return;
        }

        SessionWith(address).Ask(held, request);
    }

    protected void Accept(HoldTerms session, HeldLock held, LockGrant grant)
    {
        if (held.Session == session && held.GivingBack is not null)
        {
            // It has replaced the one that is being given back, so it goes the same way, and no sooner.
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

    private HoldSession SessionWith(string address) => _sessions.GetValueOrDefault(address)
        ?? (_sessions[address] = new HoldSession(this, new OutboundConnection(node, address, home.StoreId, Features)));

    private async Task GiveBackAsync(HeldLock held)
    {
        var session = held.Session!;
        while (held.Ceiling < held.Mode && held.Ceiling is var keep)
        {
            await held.GiveUpAsync(keep);
            held.Mode = keep;
            if (keep == held.Ceiling)
            {
                session.Release(new LockRelease(held.Key, held.Number, keep));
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
