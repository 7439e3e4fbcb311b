using static Bwmms.Verification.ClusterEventKind;

namespace Bwmms.Verification;

/// <summary>Fires the steps of <c>petri/cluster.net</c> for what two incarnations, and their balancers, did with one key.</summary>
internal sealed class ClusterPlayer(FiringSequence net, InodeKey key) : IPlayer<ClusterEvent>
{
    private readonly HashSet<string> _joined = [];

    // The net's balancer has the latest term that either server has reported to. Any earlier one is deposed.
    private uint _term;

    public static RunLog<ClusterEvent> NewLog(Func<TimeSpan> clock) => new(NetSteps.Cluster, (net, key) => new ClusterPlayer(net, key), clock);

    public void Play(ClusterEvent seen, string party, string other)
    {
        switch (seen.Kind)
        {
            case ReportSent:
                SendReport(seen, party, other);
                break;
            case ReportHeard or BalancerHungUp or GrantSent or RecallSent or ReleaseHeard or StaleReleaseHeard or NotInTable:
                // To the net, what a deposed balancer hears is lost. Its orders matter only if a server takes one.
                if (seen.Term == _term)
                {
                    PlayAtBalancer(seen.Kind, party, other);
                }

                break;
            case GrantTaken or RecallTaken when seen.Term < _term && net.Has($"{party}.order.none"):
                net.LeaveBounds("an order that a deposed balancer gave");
                break;
            default:
                PlayAtServer(seen.Kind, party);
                break;
        }
    }

    private void SendReport(ClusterEvent report, string server, string other)
    {
        if (report.Term > _term)
        {
            _term = report.Term;
            net.FireIfEnabled($"balancer.hang_up.{server}");
            net.FireIfEnabled($"balancer.hang_up.{other}");
            net.Fire("balancer.take_over");
        }

        // After the take-over: a balancer need not await a server that has never reported to an earlier one.
        if (_joined.Add(server))
        {
            net.Fire($"{server}.join");
        }

        if (report.Term == _term)
        {
            net.Fire($"{server}.send_report");
            net.Expect($"{server}.report.{(report.Reported!.Contains(key) ? "with_key" : "empty")}");
        }
    }

    private void PlayAtBalancer(ClusterEventKind kind, string server, string other)
    {
        switch (kind)
        {
            case ReportHeard:
                net.Fire($"balancer.hear_report.{server}");
                break;
            case BalancerHungUp:
                net.Fire($"balancer.hang_up.{server}");
                break;
            case GrantSent or RecallSent:
                Order(kind == GrantSent ? $"balancer.grant.{server}" : $"balancer.recall.{server}", server, other);
                break;
            case ReleaseHeard or StaleReleaseHeard:
                net.Fire(kind == ReleaseHeard ? $"balancer.hear_release.{server}" : $"balancer.ignore_stale.{server}");
                break;
            case NotInTable when net.Has($"owner.{server}"):
                net.Forbid($"the balancer's table no longer gives the key to {server}");
                break;
        }
    }

    private void Order(string step, string server, string other)
    {
        // Nothing shows when the balancer reads that a server is gone, so that is put as late as it can be.
        if (net.Has($"owner.{other}") || net.Has($"{other}.seen.awaited"))
        {
            net.FireIfEnabled($"balancer.forget.{other}");
        }

        if (!net.Has($"{server}.next_order.none"))
        {
            net.LeaveBounds("a third order in flight");
        }

        net.Fire(step);
    }

    private void PlayAtServer(ClusterEventKind kind, string server)
    {
        bool releases = kind is Evicted or HandedOver || (kind == RecallTaken && net.Has($"{server}.entry.none"));
        if (releases && net.Has($"{server}.link.open") && !net.Has($"{server}.next_release.none"))
        {
            net.LeaveBounds("a third release in flight");
        }

        switch (kind)
        {
            case IsNotHosted or IsHosted or IsHandingOver:
                net.Expect($"{server}.entry.{(kind == IsNotHosted ? "none" : kind == IsHosted ? "hosted" : "handing")}");
                break;
            case ServerHungUp:
                // The net has not opened the link for a report to a deposed balancer.
                net.FireIfEnabled($"{server}.hang_up");
                break;
            default:
                net.Fire(StepFor(kind, server));
                break;
        }
    }

    private static string StepFor(ClusterEventKind kind, string server) => kind switch
    {
        LeaseLapsed => $"{server}.lapse",
        LeaseRenewed => $"{server}.renew",
        RowRemoved => $"store.remove.{server}",
        GrantTaken => $"{server}.take_grant",
        RecallTaken => $"{server}.take_recall",
        Evicted => $"{server}.evict",
        HandedOver => $"{server}.hand_over",
        Dropped => $"{server}.drop_key",
        _ => throw new ArgumentOutOfRangeException(nameof(kind)),
    };
}
