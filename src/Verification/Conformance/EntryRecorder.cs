using Bwmms.MdtCache;
using Bwmms.Protocol;
using static Bwmms.Verification.ClusterEventKind;

namespace Bwmms.Verification;

/// <summary>Logs a server's side of the cluster net: the orders that it takes, and the transitions of its MDT that begin or end hosting.</summary>
internal sealed class EntryRecorder(RunLog<ClusterEvent> log, FollowedKeys keys, LeaseRecorder leases)
{
    private readonly Dictionary<(uint Server, InodeKey Key), ClusterEventKind> _states = [];

    // Not null while a server works through a frame of orders.
    private List<(InodeKey Key, ClusterEventKind Change)>? _duringOrders;

    public void OnTransition(uint server, InodeKey key, Trigger trigger)
    {
        if (ChangeFor(trigger) is not { } change || !keys.Includes(key))
        {
            return;
        }

        _states[(server, key)] = change is IsHosted or IsHandingOver ? change : IsNotHosted;
        if (_duringOrders is not null)
        {
            _duringOrders.Add((key, change));
            return;
        }

        if (change == IsHosted)
        {
            // No order explains this, so the balancer's side may never name the server.
            keys.NoteHost(key, ClusterRecorder.PartyOf(server));
        }
        else if (change == Dropped)
        {
            leases.Look();
        }

        log.Add(key, ClusterRecorder.PartyOf(server), new(change));
    }

    public void BeginOrders() => _duringOrders = [];

    public void EndOrders(uint server, uint term, IReadOnlyList<Order> orders)
    {
        var changes = _duringOrders!;
        _duringOrders = null;
        var taken = orders.Where(order => keys.Includes(order.Key)
            && (order.Kind == OrderKind.Recall || (order.Kind == OrderKind.Decision && order.Host == server))).ToList();
        foreach (var key in taken.Select(order => order.Key).Union(changes.Select(change => change.Key)))
        {
            var events = Interleave(
                taken.Where(order => order.Key == key).Select(order => order.Kind == OrderKind.Recall ? RecallTaken : GrantTaken),
                [.. changes.Where(change => change.Key == key).Select(change => change.Change)]);
            foreach (var kind in events.Append(_states.GetValueOrDefault((server, key), IsNotHosted)))
            {
                log.Add(key, ClusterRecorder.PartyOf(server), new(kind, term));
            }
        }
    }

    /// <summary>
    /// The table may give a key back between two orders of one frame, and the changes show where. A grant makes a key hosted only if
    /// it was not, and a recall of a hosted key starts its hand-over.
    /// </summary>
    private static IEnumerable<ClusterEventKind> Interleave(IEnumerable<ClusterEventKind> orders, List<ClusterEventKind> changes)
    {
        foreach (var order in orders)
        {
            if (order == GrantTaken ? changes is [Evicted or HandedOver, IsHosted, ..] : changes is [Evicted, ..])
            {
                yield return changes[0];
                changes.RemoveAt(0);
            }

            yield return order;
            if (changes is [var effect, ..] && effect == (order == GrantTaken ? IsHosted : IsHandingOver))
            {
                changes.RemoveAt(0);
            }
        }

        foreach (var change in changes)
        {
            yield return change;
        }
    }

    private static ClusterEventKind? ChangeFor(Trigger trigger) => trigger switch
    {
        Trigger.Ldt or Trigger.TookOver => IsHosted,
        Trigger.Recall => IsHandingOver,
        Trigger.Evict => Evicted,
        Trigger.HandedOver => HandedOver,
        Trigger.LoseLease or Trigger.LoseLeaseRecalled => Dropped,
        _ => null,
    };
}
