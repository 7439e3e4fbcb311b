using Bwmms.Protocol;
using static Bwmms.Verification.LockEventKind;

namespace Bwmms.Verification;

/// <summary>Fires the steps of <c>petri/locks.net</c> for what two holders, and their hosts, did with one inode.</summary>
internal sealed class LocksPlayer(FiringSequence net) : IPlayer<LockEvent>
{
    private string? _offeredTo;
    private bool _isOfferUnderWay;

    public static RunLog<LockEvent> NewLog(Func<TimeSpan> clock) => new(NetSteps.Locks, (net, _) => new LocksPlayer(net), clock);

    public void Play(LockEvent seen, string party, string other)
    {
        string mode = seen.Mode == LockMode.None ? "none" : seen.Mode.ToString();
        _isOfferUnderWay &= seen.Kind != GrantTaken;
        switch (seen.Kind)
        {
            case LeaseLapsed or LeaseRenewed:
                net.Fire(seen.Kind == LeaseLapsed ? $"{party}.lapse" : $"{party}.renew");
                break;
            case GrantSent:
                net.FireIfEnabled("host.create");
                FireAfterAnyExpiry($"host.grant.{party}.{mode}", inTheWay: other);
                break;
            case RedirectedRequestSent when party != _offeredTo || !net.Has($"{party}.mode.X"):
                Play(seen with { Kind = RequestSent }, party, other);
                break;

            // The holder asked another server before the offer came.
            case RedirectedRequestSent:
            case OfferSent when !net.Has($"{party}.call.none"):
            case RequestSent when _isOfferUnderWay && net.Has($"{party}.call.grant.X"):
                net.LeaveBounds("a request that crosses an offer");
                break;
            case OfferSent:
                net.Fire($"{party}.request.X");
                net.Fire("host.create");
                net.Fire($"host.grant.{party}.X");
                (_offeredTo, _isOfferUnderWay) = (party, true);
                break;
            case WriteBackStored or LastWriteBackStored:
                net.Fire(seen.Kind == WriteBackStored ? $"store.take_write_back.{party}" : $"store.take_last_write_back.{party}");
                net.FireIfEnabled($"{party}.end_write_back");
                break;
            case CreationStored:
                net.Fire($"store.take_creation.{party}");
                net.FireIfEnabled($"{party}.end_write_back");
                break;
            case IsNotWriter:
                // A last write-back has cleared it already.
                if (net.Has($"writer.{party}"))
                {
                    FireAfterAnyExpiry($"host.clear_writer.{party}", inTheWay: party);
                }

                break;
            case LastWriteBackSentByNextRun:
            case LastWriteBackSent when net.Has($"{party}.lease.expired"):
                net.FireIfEnabled($"{party}.send_last_write_back");
                break;
            case var _ when net.Has($"{party}.lease.expired"):
                // The net has dropped this session's messages, and only the store still matters to it.
                break;
            default:
                PlayInSession(seen.Kind, party, mode);
                break;
        }
    }

    /// <summary>Nothing shows when a host gives up on a holder, so that is put as late as it can be. It needs a lapsed lease.</summary>
    private void FireAfterAnyExpiry(string step, string inTheWay)
    {
        if (!net.CanFire(step))
        {
            net.FireIfEnabled($"host.expire.{inTheWay}");
        }

        net.Fire(step);
    }

    private void PlayInSession(LockEventKind kind, string holder, string mode)
    {
        switch (kind)
        {
            case RequestSent when net.Has($"{holder}.lease.lapsed") && net.Has($"{holder}.call.none") && !net.CanFire($"{holder}.request.{mode}"):
                // The holder has not yet noticed the lapse and hung up, and only sees that it cannot use its lock.
                net.LeaveBounds("a request for a lock that is held under a lapsed lease");
                break;
            case CreationSent when net.Has($"{holder}.lease.lapsed"):
                net.LeaveBounds("a creation that is first sent under a lapsed lease");
                break;
            case RevokeSent when !net.Has("inode.stored"):
                net.LeaveBounds("a revoke while the creation is being committed");
                break;
            case GrantSentByFormerHost:
                // It can give no time, so the session is over, and a renewal would be a violation.
                net.Fire($"host.expire.{holder}");
                break;
            case ReleaseSent when net.Has($"inode.logged.{holder}"):
                net.Fire($"{holder}.lose_creation");
                net.LeaveBounds("the release of an inode whose creation was lost");
                break;
            case ReleaseSent when !net.Has($"{holder}.next_release.none"):
                net.LeaveBounds("a third release in flight");
                break;
            case ReleaseSent:
                // A write-back that has not been stored by now has failed.
                net.FireIfEnabled($"{holder}.end_write_back");
                net.Fire($"{holder}.release_to.{mode}");
                break;
            case WriteBackSent when net.Has($"{holder}.lease.lapsed"):
                // The write that it carries is from before the lapse, and cannot be fired now.
                net.Expect($"{holder}.mode.X");
                break;
            default:
                net.Fire(StepFor(kind, holder, mode));
                break;
        }
    }

    private static string StepFor(LockEventKind kind, string holder, string mode) => kind switch
    {
        RequestSent => $"{holder}.request.{mode}",
        GrantTaken => $"{holder}.take.{mode}",
        RefusalTaken => $"{holder}.take_refusal",
        CreationSent => $"{holder}.make",
        WriteBackSent => $"{holder}.write",
        LastWriteBackSent => $"{holder}.send_last_write_back",
        RefusalSent => $"host.refuse.{holder}",
        RevokeSent => $"host.revoke.{holder}.{mode}",
        ReleaseHeard => $"host.hear_release.{holder}.{mode}",
        OldReleaseHeard => $"host.ignore_old_release.{holder}",
        _ => throw new ArgumentOutOfRangeException(nameof(kind)),
    };
}
