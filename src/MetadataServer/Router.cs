using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// Sees a client's request through. The server that the client called walks as far as its cached names and replicas lead, which is
/// usually to an inode of its own. Otherwise it looks up the host of the next key in its MDT and has the request run there, as far as
/// that server's keys reach; then it does the same for what is left. A forwarded request is never forwarded again, so servers cannot
/// wait on each other in a circle, and a hint is always corrected by the server that used it.
/// </summary>
internal sealed class Router(Incarnation self)
{
    private const int HopsBeforeAskingTheBalancer = 2;

    // Each restart means that another request removed an inode from under the walk, unless the store is damaged.
    private const int MaxRestarts = 64;

    public long Forwards { get; private set; }

    public ValueTask<Message> RunAsync(FsRequest request, Deadline deadline)
    {
        if (RequestRules.CheckFromClient(request) is not Errno.Ok and var refused)
        {
            return new(new FsReply(refused) { FinishedBy = self.Id });
        }

        InodeKey last = default;
        request = PathWalk.Anchor(request);
        var rest = self.Walk.Advance(request, ref last, usesReplicas: true);

        // Giving up a little before the client does lets the cause reach it.
        return self.Executor.TryGetAttributes(rest, last) is { } cached
            ? new(cached)
            : RetryAsync(new RequestContext(request, deadline.AtMost(deadline.Remaining * 0.9)) { HeadStart = (rest, last) });
    }

    /// <summary>If the sender takes replicas, it is granted the names on the way.</summary>
    public async ValueTask<Message> ServeForwardAsync(InboundConnection sender, Forward forward, Deadline deadline)
    {
        self.Traffic.CountMessage();
        var outcome = await ServeForwardAsync(forward, deadline);
        if (sender.Features.HasFlag(Features.NameReplicas) && outcome is FsReply { FinishedBy: > 0 } or Redirect { NotHere: false, IsPinned: false })
        {
            self.NameLocks.GrantAlong(sender, PathWalk.Anchor(forward.Request));
        }

        return outcome;
    }

    private async ValueTask<Message> RetryAsync(RequestContext context)
    {
        for (int attempt = 0; ; attempt++)
        {
            var outcome = await AttemptAsync(context);
            if (outcome is FsReply reply)
            {
                return context.Waited && !reply.Waited ? reply with { Waited = true } : reply;
            }

            // Without a lease this server is probably cut off, and the client does better elsewhere.
            if (!self.Lease.IsValid)
            {
                return outcome;
            }

            // The balancer may be the cause, so offload does not count this request.
            (context.Request, context.Waited, context.HeadStart) = (context.Request.AsRetry(), true, null);
            await self.Node.BackOff(attempt, context.Deadline);
            if (context.Deadline.HasPassed)
            {
                return outcome;
            }
        }
    }

    private async ValueTask<Message> ServeForwardAsync(Forward forward, Deadline deadline)
    {
        if (RequestRules.Check(forward.Request) is not Errno.Ok and var refused)
        {
            return new FsReply(refused);
        }

        try
        {
            // Someone takes this server for the host. If the key has none, adopting it makes that true.
            var request = PathWalk.Anchor(forward.Request);
            var intent = forward.Pins == PinRule.Take && !self.Steering.IsDraining ? Intent.Take : Intent.Adopt;
            var handle = self.Locks.Admit(request)
                ?? await LocateAsync(PathWalk.NextInquiry(request, intent) with { IsExact = forward.DistrustHint });
            if (handle.IsHosted)
            {
                return await self.Executor.RunAsync(request, handle, deadline, forward.Pins);
            }

            using (handle)
            {
                return new Redirect(NotHere: true, new Hint(handle.Key, handle.Host), Near: default, handle.Waited, request);
            }
        }
        catch (Exception error) when (error is UnavailableException or StoreException)
        {
            return Failure.Unavailable(error.Message);
        }
    }

    /// <summary>For an exact inquiry a hint will not do, unless it is fresh from the balancer.</summary>
    public async ValueTask<EntryHandle> LocateAsync(Inquiry inquiry)
    {
        var handle = await self.Table.AcquireAsync(inquiry);
        if (handle.IsHosted || handle.Waited || !(inquiry.IsExact || self.Peers.IsGone(handle.Host)))
        {
            return handle;
        }

        self.Table.DropHint(handle.Key, handle.Host);
        handle.Dispose();
        return await self.Table.AcquireAsync(inquiry);
    }

    /// <summary>A version that does not exist is an answer: the walk found its file, and would only find it again.</summary>
    private static bool MustWalkAgain(FsRequest request, Message outcome) =>
        outcome is not FsReply { StaleKey.Version: > 0 } && PathWalk.LostItsWay(request, outcome);

    private async ValueTask<Message> AttemptAsync(RequestContext context)
    {
        try
        {
            bool isRetry = context.Request.IsChange && context.Request.Has(RequestFlags.Retry);
            if (isRetry && await Receipts.FindAsync(self, context.Request.Id) is { } first)
            {
                return first;
            }

            var outcome = await TraverseAsync(context);
            for (int restarts = 0; MustWalkAgain(context.Request, outcome); restarts++)
            {
                outcome = restarts < MaxRestarts && !context.Deadline.HasPassed
                    ? await TraverseAsync(context)
                    : Failure.Unavailable("the path keeps leading to an inode that is gone; if this lasts, run fsck");
            }

            return isRetry && outcome is FsReply { Errno: not Errno.Ok } refusal
                ? await Receipts.SealAsync(self, context.Request.Id, refusal)
                : outcome;
        }
        catch (Exception error) when (error is UnavailableException or StoreException)
        {
            return Failure.Unavailable(error.Message);
        }
    }

    private async ValueTask<Message> TraverseAsync(RequestContext context)
    {
        var (request, last) = context.HeadStart ?? (context.Request, default);
        request = context.HeadStart is null ? self.Walk.Advance(request, ref last, usesReplicas: true) : request;
        context.HeadStart = null;
        var inquiry = PathWalk.NextInquiry(request, Intent.Place) with { Near = last };
        for (int bounces = 0; ;)
        {
            var handle = self.Locks.Admit(request) ?? await self.Table.AcquireAsync(inquiry);
            var used = new Hint(handle.Key, handle.Host);
            context.Waited |= handle.Waited;
            Message outcome;
            if (handle.IsHosted)
            {
                outcome = await self.Executor.RunAsync(request, handle, context.Deadline, context.Pins);
            }
            else
            {
                handle.Dispose();
                outcome = await ForwardAsync(used.Host, new Forward(inquiry.IsExact, request, context.Pins), context.Deadline);
            }

            outcome = outcome is Redirect { IsPinned: true } ? await FollowPinsAsync(context, outcome) : outcome;
            if (outcome is not Redirect redirect)
            {
                if (outcome is FsReply reply)
                {
                    context.Waited |= reply.Waited;
                    return reply is { FinishedAt: > 0, LookedUpIn: 0 } && last != default ? reply with { LookedUpIn = last.Ino } : reply;
                }

                self.Table.DropHint(used.Key, used.Host);
                context.TrustsOthers = false;
                return outcome as Failure ?? Failure.Unavailable(Failure.Describe(outcome));
            }

            context.Waited |= redirect.Waited;
            var hint = context.TrustsOthers && !self.Peers.IsGone(redirect.Hint.Host) ? redirect.Hint : default;
            if (!redirect.NotHere)
            {
                (last, bounces) = (redirect.Near, 0);
                request = self.Walk.Advance(redirect.Request, ref last, usesReplicas: true);
                bool isLookedUp = used.Host == self.Id && ReferenceEquals(request, redirect.Request);
                inquiry = PathWalk.NextInquiry(request, Intent.Place) with { Near = last, Hint = hint, IsUncounted = isLookedUp };
            }
            else
            {
                inquiry = Correct(inquiry with { IsUncounted = false }, used, redirect.Hint, isTrusted: ++bounces < HopsBeforeAskingTheBalancer);
                if (bounces > HopsBeforeAskingTheBalancer)
                {
                    // Even the balancer is behind: it names a server that has died, and whose address another has taken.
                    await self.Node.BackOff(bounces - HopsBeforeAskingTheBalancer, context.Deadline);
                }
            }

            if (context.Deadline.HasPassed)
            {
                return new Failure(FailureCode.TimedOut, "the request ran out of time between servers");
            }
        }
    }

    private async ValueTask<Message> ForwardAsync(uint host, Forward forward, Deadline deadline)
    {
        Forwards++;
        var outcome = await self.Peers.ForwardAsync(host, forward, deadline);
        self.Traffic.CountMessage();
        return outcome;
    }

    private async ValueTask<Message> FollowPinsAsync(RequestContext context, Message outcome)
    {
        while (outcome is Redirect { IsPinned: true, Hint.Host: var owner } pinned)
        {
            var forward = new Forward(DistrustHint: false, pinned.Request, PinRule.Take);
            context.Waited |= pinned.Waited;
            outcome = await (owner == self.Id ? ServeForwardAsync(forward, context.Deadline) : ForwardAsync(owner, forward, context.Deadline));

            // That server is down or draining, so the request is served wherever the inode is.
            context.Pins = outcome is Failure or Redirect { NotHere: true } ? PinRule.Ignore : context.Pins;
            outcome = outcome is Redirect { NotHere: true } refused ? refused with { NotHere = false } : outcome;
        }

        return outcome;
    }

    /// <summary>A hint for a range stands when the key has only turned out to be an exception to it, or in a part that was split off.</summary>
    private Inquiry Correct(Inquiry inquiry, Hint used, Hint told, bool isTrusted)
    {
        bool isOutdated = self.Table.Ranges.AreAuto && told.Key.Generation == 0 && (told.Key.Version > used.Key.Version || told.Host == self.Id);
        if (used.Key == told.Key || used.Key == inquiry.Key || isOutdated)
        {
            self.Table.CorrectHint(used.Key, used.Host, isTrusted && used.Key == told.Key ? told.Host : null);
        }

        return inquiry with { Hint = isTrusted ? told : default, IsExact = !isTrusted };
    }

    private sealed class RequestContext(FsRequest request, Deadline deadline)
    {
        /// <summary>As the client sent it: every attempt starts from here.</summary>
        public FsRequest Request { get; set; } = request;

        /// <summary>How far cached names led when it arrived, and the inode of their last step. Only the first walk uses it.</summary>
        public (FsRequest Request, InodeKey Last)? HeadStart { get; set; }

        public Deadline Deadline => deadline;

        public bool Waited { get; set; }

        public PinRule Pins { get; set; }

        /// <summary>Until a hint fails: the server that passed it on would only do so again.</summary>
        public bool TrustsOthers { get; set; } = true;
    }
}
