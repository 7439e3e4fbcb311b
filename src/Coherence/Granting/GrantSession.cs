using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Coherence;

/// <summary>The grantor's view of one holder's connection, and of the lease that all the connection's locks share.</summary>
/// <remarks>
/// Every request renews the lease. The holder counts the lease from when it sent the request, and shortens it for clock drift. The
/// grantor counts from when the request arrived, which is later. So the holder stops using its locks before the grantor gives them to
/// anyone else.
/// </remarks>
internal sealed class GrantSession
{
    public const int MaxAsks = 4096;

    // A holder that leaves a revoke unanswered for this many leases, and writes nothing back, is stalled. Its requests stop renewing the
    // lease, so it loses its locks as a dead holder would.
    private const int LeasesForARevoke = 2;

    private readonly LockTable _table;
    private readonly ITimer _timer;
    private readonly Dictionary<GrantedLock, Deadline> _demands = [];
    private Deadline _progress;
    private Deadline _heardAt;
    private Deadline _expiry;
    private long _stampTicks;
    private int _asks;

    public GrantSession(LockTable table, InboundConnection connection)
    {
        (_table, Connection, _timer) = (table, connection, table.Node.NewTimer(CheckExpiry));
        (_progress, _expiry) = (table.Node.In(TimeSpan.Zero), table.Node.In(table.Lease));
        CheckExpiry();
    }

    public InboundConnection Connection { get; }

    public HashSet<GrantedLock> Granted { get; } = [];

    public bool IsOver { get; private set; }

    private bool IsStalled => _progress.HasPassed && _demands.Values.Any(due => due.HasPassed);

    public void Ask(LockRequest request)
    {
        if (!IsStalled)
        {
            (_heardAt, _stampTicks) = (_table.Node.In(TimeSpan.Zero), request.StampTicks);
        }

        var ask = new LockAsk(_table, this, request);
        _table.Renewals += request.Key == default ? 1 : 0;
        if (request.Key is not { Generation: > 0, Version: 0 } || request.Mode == LockMode.None || _asks == MaxAsks)
        {
            ask.Refuse();
            return;
        }

        _asks++;
        _table.Node.Spawn(async () =>
        {
            await _table.Grantor.ServeAsync(ask);
            ask.Refuse();
            _asks--;
        });
    }

    public void Answer(LockGrant grant)
    {
        var left = _table.Grantor.LeaseLeft;
        var length = left < TimeSpan.Zero ? TimeSpan.Zero : left < _table.Lease ? left : _table.Lease;
        var expiry = _table.Node.In(_heardAt.Remaining + length);
        _expiry = expiry.Timestamp > _expiry.Timestamp ? expiry : _expiry;
        Send(grant with { UntilTicks = _stampTicks + LeaseRules.SurelyWithin(length).Ticks, TakesLog = _table.Grantor.TakesLog });
    }

    public void Demand(GrantedLock granted, LockRevoke revoke)
    {
        _demands.TryAdd(granted, _table.Node.In(_table.Lease * LeasesForARevoke));
        Send(revoke);
    }

    public void Settle(GrantedLock granted) => _demands.Remove(granted);

    /// <summary>Records a write-back from the holder. A holder with much to write back is not stalled while its writes keep arriving.</summary>
    public void NoteWriteBack() => _progress = _table.Node.In(_table.Lease * LeasesForARevoke);

    private void Send(Message notice)
    {
        if (!Connection.IsClosed)
        {
            _table.Messages++;
            Connection.Notify(notice);
        }
    }

    private void CheckExpiry()
    {
        if (!_expiry.HasPassed)
        {
            _timer.Change(_expiry.Remaining + TimeSpan.FromMilliseconds(1), Timeout.InfiniteTimeSpan);
            return;
        }

        IsOver = true;
        _timer.Dispose();
        Connection.Close(Failure.Unavailable("the lease of this connection's locks has run out"));
        Granted.ToList().ForEach(granted => _table.Lower(granted, LockMode.None, isStranded: true));
    }
}
