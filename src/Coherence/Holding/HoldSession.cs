using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>A holder's connection to one grantor, and the lease that all the locks from that grantor share.</summary>
internal sealed class HoldSession : HoldLease
{
    private const int RenewalsPerLease = 3;
    private static readonly TimeSpan ShortestPause = TimeSpan.FromMilliseconds(5);
    private static readonly TimeSpan IdleLife = TimeSpan.FromSeconds(30);

    private readonly LockHolder _holder;
    private readonly ITimer _timer;
    private readonly long _origin;
    private readonly TaskCompletionSource _opened = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly Dictionary<InodeKey, (HeldLock Held, LockRequest Request)> _asks = [];

    // When the lease ends. All these times count from _origin, so the stamps in requests reveal nothing about this machine's clock.
    private TimeSpan? _until;
    private TimeSpan _tickAt;
    private TimeSpan _lastAsked;
    private bool _isRenewing;

    public HoldSession(LockHolder holder, OutboundConnection connection)
    {
        (_holder, Connection, _origin, _timer) = (holder, connection, holder.Node.Clock.GetTimestamp(), holder.Node.NewTimer(Tick));
        (connection.OnNotice, connection.OnClosed) = (Hear, OnClosed);

        // Renew first, to have a lease at once. A renewal is answered immediately, whereas the first lock request may wait long for its
        // turn.
        Renew();
        TickIn(holder.FailoverTimeout);
    }

    public override OutboundConnection Connection { get; }

    /// <inheritdoc cref="LockHolder.RelayedBy"/>
    public bool IsRelayed { get; init; }

    public override TimeSpan LeaseLeft => (_until ?? TimeSpan.Zero) - Now;

    /// <summary>Completes at the grantor's first answer, or when the session ends without one.</summary>
    public Task Opened => _opened.Task;

    private TimeSpan Now => _holder.Node.Clock.GetElapsedTime(_origin);

    public void Ask(HeldLock held, LockRequest request)
    {
        _asks.Add(held.Key, (held, request));
        _holder.Sent++;
        Connection.Notify(request with { StampTicks = (_lastAsked = Now).Ticks });
    }

    public override void Release(LockRelease release)
    {
        if (Connection.Closed is null)
        {
            _holder.Sent++;
            Connection.Notify(release);
        }
    }

    public void Close(string reason) => Connection.Close(reason);

    private void Renew()
    {
        _isRenewing = true;
        Connection.Notify(new LockRequest(default, LockMode.None, Now.Ticks));
    }

    private void Hear(Message notice)
    {
        _holder.OnNotice(this, notice);
        if (notice is LockGrant grant)
        {
            _until = TimeSpan.FromTicks(Math.Clamp(grant.UntilTicks, 0, TimeSpan.MaxValue.Ticks / 2));
            _isRenewing &= grant.Key != default;
            TakesLog = grant.TakesLog;
            _opened.TrySetResult();
            if (Now + (LeaseLeft / RenewalsPerLease) < _tickAt)
            {
                TickIn(LeaseLeft / RenewalsPerLease);
            }

            if (grant.IsOffer)
            {
                _holder.OnOffer(this, grant);
            }
            else if (_asks.Remove(grant.Key, out var ask))
            {
                _holder.OnAnswer(this, ask.Held, ask.Request, grant);
            }
        }
        else if (notice is LockRevoke revoke)
        {
            // The revoke is posted, so that it runs after the callers whom the grant has just woken. Otherwise:
            // 1. A grant and its revoke arrive together, because another holder already waits for the key.
            // 2. This holder releases the lock before its caller has used it, and asks again.
            // 3. The other holder does the same, and the lock passes between them for ever.
            _holder.Node.Strand.Post(() =>
            {
                if (Locks.GetValueOrDefault(revoke.Key) is { } held && held.Number == revoke.Number)
                {
                    _holder.GiveBack(held, revoke.Keep);
                }
            });
        }
    }

    private void Tick()
    {
        if (!IsValid || _holder.Node.IsStopping || (Locks.Count + _asks.Count == 0 && !Connection.HasCalls && Now - _lastAsked > IdleLife))
        {
            Close(IsValid ? "it holds no locks" : "its lease has run out");
            return;
        }

        if (!_isRenewing)
        {
            Renew();
        }

        TickIn(LeaseLeft);
    }

    private void TickIn(TimeSpan time)
    {
        time = time > ShortestPause ? time : ShortestPause;
        _tickAt = Now + time;
        _timer.Change(time, Timeout.InfiniteTimeSpan);
    }

    private void OnClosed()
    {
        _timer.Dispose();
        _opened.TrySetResult();
        _holder.OnClosed(this, wasSilent: _until is null && Now >= _holder.FailoverTimeout);
        var asks = _asks.Values.ToList();
        _asks.Clear();
        asks.ForEach(ask => _holder.OnAnswer(this, ask.Held, ask.Request, null));
    }
}
