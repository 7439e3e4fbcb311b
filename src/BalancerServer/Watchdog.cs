using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

/// <summary>
/// Watches the roster for leases that have ended. A count that has stood still for longer than its lease, from the
/// moment that it was first seen, proves that its holder has stopped serving: the renewal that wrote it was sent earlier.
/// </summary>
internal sealed class Watchdog(Node node, IMembershipStore store)
{
    private const int UnheardLeasesBeforeFence = 3;

    private readonly Dictionary<uint, Watch> _members = [];
    private (BalancerRow Row, Deadline Over)? _balancer;

    /// <summary>Call with each roster, as soon as it has been read.</summary>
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

    /// <summary>Expels servers that are silent, and fences those that renew but cannot be reached. True if the roster changed.</summary>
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
                // Its keys could never be recalled. It now falls silent, and is expelled like any other.
                node.Log.Fenced(row.Incarnation, row.Address);
            }
        }

        return changed;
    }

    /// <summary>A server is not to blame for the time in which it had no balancer to talk to.</summary>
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
        /// Renewals seen while it owed a report or a release. Counting these, not time, blames nobody for a pause of the
        /// balancer's.
        /// </summary>
        public int UnheardRenewals { get; set; }
    }
}
