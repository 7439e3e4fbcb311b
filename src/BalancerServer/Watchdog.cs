using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

/// <summary>The balancer's failure detector. It watches the renewal counts in the roster, and never compares two machines' clocks.</summary>
/// <remarks>
/// A server's keys are freed in these steps:
/// 1. The server renews by adding one to its count, and counts its lease from when it sent that renewal.
/// 2. The watchdog starts a timer when it first sees the new count, which is necessarily later.
/// 3. If the count is unchanged after a lease plus the allowance for clock drift, the server has stopped serving.
/// 4. The watchdog deletes the server's row, on condition that the count is still the same. Without that condition, a renewal just after
///    the last poll would leave the server with a valid lease on keys that are granted to others.
///
/// A standby balancer times the leader's row in the same way.
/// </remarks>
internal sealed class Watchdog(Node node, IMembershipStore store)
{
    private const int UnheardLeasesBeforeFence = 3;

    private readonly Dictionary<uint, Watch> _members = [];
    private (BalancerRow Row, Deadline Over)? _balancer;

    /// <summary>Call with each roster, as soon as it has been read. A changed renewal count restarts that member's timer.</summary>
    public void Observe(Roster roster)
    {
        if (_balancer?.Row != roster.Balancer)
        {
            _balancer = (roster.Balancer, LeaseEnd(roster.Balancer.Lease));
        }

        foreach (uint gone in _members.Keys.Where(roster.IsGone).ToList())
        {
            _members.Remove(gone);
        }

        foreach (var row in roster.Members)
        {
            if (!_members.TryGetValue(row.Incarnation, out var watch))
            {
                _members.Add(row.Incarnation, watch = new Watch());
            }

            if (watch.RenewalCount != row.RenewalCount)
            {
                (watch.RenewalCount, watch.Over) = (row.RenewalCount, LeaseEnd(row.Lease));
                watch.UnheardRenewals++;
            }
        }
    }

    public bool BalancerIsSilent => _balancer is { Over.HasPassed: true };

    /// <summary>
    /// Expels the servers whose leases have expired, and fences those that keep renewing but do not answer the balancer. Returns true if
    /// a server was expelled, so that the caller reads the roster again at once.
    /// </summary>
    public async Task<bool> EnforceAsync(Roster roster, Leadership leadership)
    {
        bool changed = false;
        var owing = leadership.Table.Owing;
        foreach (var row in roster.Members)
        {
            var watch = _members[row.Incarnation];
            if (leadership.Find(row.Incarnation) is { } member && (member.WasHeard || (member.IsAttached && !owing.Contains(member))))
            {
                (member.WasHeard, watch.UnheardRenewals) = (false, 0);
            }

            if (watch.Over.HasPassed && await store.ExpelAsync(leadership.Term, row.Incarnation, row.RenewalCount))
            {
                node.Log.Expelled(row.Incarnation, row.Address);
                changed = true;
            }
            else if (!row.IsFenced
                && LeaseRules.RenewEvery(row.Lease) * watch.UnheardRenewals > row.Lease * UnheardLeasesBeforeFence
                && await store.FenceAsync(leadership.Term, row.Incarnation))
            {
                // Without the fence this server would keep its lease for ever, and its keys could never be recalled. Now its renewals
                // fail, so a later poll expels it like any silent server.
                node.Log.Fenced(row.Incarnation, row.Address);
            }
        }

        return changed;
    }

    /// <summary>Resets the counts of unheard renewals, so that no server is fenced for the time in which it had no balancer to talk to.</summary>
    public void BeginTerm()
    {
        foreach (var watch in _members.Values)
        {
            watch.UnheardRenewals = 0;
        }
    }

    private Deadline LeaseEnd(TimeSpan lease) => node.In(LeaseRules.SurelyOverAfter(lease));

    private sealed class Watch
    {
        public long RenewalCount { get; set; } = -1;

        public Deadline Over { get; set; }

        /// <summary>
        /// Renewals seen since the server was last heard, while it owed a report or a release. This counts renewals and not time, so that
        /// a pause of the balancer itself gets no server fenced.
        /// </summary>
        public int UnheardRenewals { get; set; }
    }
}
