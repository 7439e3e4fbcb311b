using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>Gets a client's operation to the servers that host its inodes. It runs on the server that the client called.</summary>
/// <remarks>
/// 1. <see cref="CachedWalk"/> follows the path as far as cached names and replicas lead, which is usually to an inode that is hosted here.
/// 2. The router looks up the host of the next key in the MDT. It runs the operation in the local <see cref="Executor"/>, or sends that host a
///    <see cref="Forward"/>.
/// 3. The host walks on for as long as it hosts the next key. It returns the reply, or a <see cref="Redirect"/> with the rest of the operation,
///    with which the router goes back to step 1.
/// 4. A server that does not host the key answers "not here", and the router corrects its hint. After two such answers in a row it asks the balancer.
/// 5. After a failure the router backs off and starts again, until the deadline. <see cref="Receipts"/> keep a change from being applied twice.
///
/// The receiver of a forward never forwards it again. So servers cannot wait on each other in a circle, and a wrong hint is always corrected by
/// the server that used it.
/// </remarks>
internal sealed class Router(Incarnation self)
{
    private const int HopsBeforeAskingTheBalancer = 2;

    // A walk restarts when another operation has removed an inode on its path. In a damaged store it could restart for ever.
    private const int MaxRestarts = 64;

    public long Forwards { get; private set; }

    public ValueTask<Message> RunAsync(Operation operation, Deadline deadline)
    {
        if (operation.CheckFromClient() is not Errno.Ok and var refused)
        {
            return new(new FsReply(refused) { FinishedBy = self.Id });
        }

        InodeKey last = default;
        operation = PathWalk.Anchor(operation);
        var rest = self.Walk.Advance(operation, ref last, usesReplicas: true);

        // The router gives up a little before the client does, so that the client learns the cause and not just that time ran out.
        return self.Walk.TryAnswer(rest, last) is { } cached
            ? new(cached)
            : RetryAsync(new RequestContext(operation, deadline.AtMost(deadline.Remaining * 0.9)) { HeadStart = (rest, last) });
    }

    /// <summary>Serves another server's forward. If the sender accepts replicas, it is also granted the names that the walk passed here.</summary>
    public async ValueTask<Message> ServeForwardAsync(InboundConnection sender, Forward forward, Deadline deadline)
    {
        self.Traffic.CountMessage();
        var operation = Operation.Of(forward.Request);
        var outcome = await ServeForwardAsync(operation, forward.DistrustHint, forward.Pins, deadline);
        if (sender.Features.HasFlag(Features.NameReplicas) && outcome is FsReply { FinishedBy: > 0 } or Redirect { NotHere: false, IsPinned: false })
        {
            self.NameLocks.GrantAlong(sender, PathWalk.Anchor(operation));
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

            // A server without a lease is probably cut off. It fails the operation at once, so that the client tries another server.
            // And only the client can tell whether a writer that is in the way is its own.
            if (!self.Lease.IsValid || outcome is Failure { Writer: not null })
            {
                return outcome;
            }

            // The balancer may have caused the failure, so the operation counts as having waited for it.
            (context.Operation, context.Waited, context.HeadStart) = (context.Operation.AsRetry(), true, null);
            await self.Node.BackOff(attempt, context.Deadline);
            if (context.Deadline.HasPassed)
            {
                return outcome;
            }
        }
    }

    private async ValueTask<Message> ServeForwardAsync(Operation operation, bool distrustsHint, PinRule pins, Deadline deadline)
    {
        if (operation.Check() is not Errno.Ok and var refused)
        {
            return new FsReply(refused);
        }

        try
        {
            // The sender believes that this server is the host. If the key has no host, this server adopts it, which makes the hint true.
            operation = PathWalk.Anchor(operation);
            var intent = pins == PinRule.Take && !self.Steering.IsDraining ? Intent.Take : Intent.Adopt;
            var handle = self.Locks.Admit(operation)
                ?? await LocateAsync(PathWalk.NextInquiry(operation, intent) with { IsExact = distrustsHint });
            if (handle.IsHosted)
            {
                return await self.Executor.RunAsync(operation, handle, deadline, pins);
            }

            using (handle)
            {
                return new Redirect(NotHere: true, new Hint(handle.Key, handle.Host), Near: default, handle.Waited, operation.ToRequest());
            }
        }
        catch (Exception error) when (error is UnavailableException or StoreException)
        {
            return UnavailableException.AnswerFor(error);
        }
    }

    /// <summary>
    /// Looks a key up in the MDT. If that gives a cached hint, and the inquiry is exact or the hinted server has gone, it drops the hint and
    /// looks the key up again.
    /// </summary>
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

    /// <summary>
    /// Whether the walk lost a race with a removal. ESTALE for a frozen version is final: the walk did find the file, and a second walk would
    /// give the same answer.
    /// </summary>
    private static bool MustWalkAgain(Operation operation, Message outcome) =>
        outcome is not FsReply { StaleKey.Version: > 0 } && PathWalk.MetRemovedInode(operation, outcome);

    private async ValueTask<Message> AttemptAsync(RequestContext context)
    {
        try
        {
            bool isRetry = context.Operation.IsChange && context.Operation.IsRetry;
            if (isRetry && await Receipts.FindAsync(self, context.Operation.Id) is { } first)
            {
                return first;
            }

            var outcome = await TraverseAsync(context);
            for (int restarts = 0; MustWalkAgain(context.Operation, outcome); restarts++)
            {
                outcome = restarts < MaxRestarts && !context.Deadline.HasPassed
                    ? await TraverseAsync(context)
                    : Failure.Unavailable("the path keeps leading to an inode that is gone; if this lasts, run fsck");
            }

            return isRetry && outcome is FsReply { Errno: not Errno.Ok } refusal
                ? await Receipts.SealAsync(self, context.Operation.Id, refusal)
                : outcome;
        }
        catch (Exception error) when (error is UnavailableException or StoreException)
        {
            return UnavailableException.AnswerFor(error);
        }
    }

    private async ValueTask<Message> TraverseAsync(RequestContext context)
    {
        var (operation, last) = context.HeadStart ?? (context.Operation, default);
        operation = context.HeadStart is null ? self.Walk.Advance(operation, ref last, usesReplicas: true) : operation;
        context.HeadStart = null;
        var inquiry = PathWalk.NextInquiry(operation, Intent.Place) with { Near = last };
        for (int bounces = 0; ;)
        {
            var handle = self.Locks.Admit(operation) ?? await self.Table.AcquireAsync(inquiry);
            var used = new Hint(handle.Key, handle.Host);
            context.Waited |= handle.Waited;
            Message outcome;
            if (handle.IsHosted)
            {
                outcome = await self.Executor.RunAsync(operation, handle, context.Deadline, context.Pins);
            }
            else
            {
                handle.Dispose();
                outcome = await ForwardAsync(used.Host, new Forward(inquiry.IsExact, operation.ToRequest(), context.Pins), context.Deadline);
            }

            outcome = outcome is Redirect { IsPinned: true } ? await FollowPinsAsync(context, outcome) : outcome;
            if (outcome is not Redirect redirect)
            {
                if (outcome is FsReply reply)
                {
                    context.Waited |= reply.Waited;
                    return reply is { FinishedAt: > 0, LookedUpIn: 0 } && last != default ? reply with { LookedUpIn = last.Ino } : reply;
                }

                if (outcome is Failure { Writer: not null })
                {
                    return outcome;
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
                var rest = Operation.Of(redirect.Request);
                operation = self.Walk.Advance(rest, ref last, usesReplicas: true);
                bool isLookedUp = used.Host == self.Id && ReferenceEquals(operation, rest);
                inquiry = PathWalk.NextInquiry(operation, Intent.Place) with { Near = last, Hint = hint, IsUncounted = isLookedUp };
            }
            else
            {
                inquiry = Correct(inquiry with { IsUncounted = false }, used, redirect.Hint, isTrusted: ++bounces < HopsBeforeAskingTheBalancer);
                if (bounces > HopsBeforeAskingTheBalancer)
                {
                    // Even the balancer is out of date: it names a server that has died, and whose address another server has taken.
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
            context.Waited |= pinned.Waited;
            outcome = await (owner == self.Id
                ? ServeForwardAsync(Operation.Of(pinned.Request), distrustsHint: false, PinRule.Take, context.Deadline)
                : ForwardAsync(owner, new Forward(DistrustHint: false, pinned.Request, PinRule.Take), context.Deadline));

            // If the pin's server is down or draining, pins are ignored from now on, and the inode's present host serves the operation.
            context.Pins = outcome is Failure { Writer: null } or Redirect { NotHere: true } ? PinRule.Ignore : context.Pins;
            outcome = outcome is Redirect { NotHere: true } refused ? refused with { NotHere = false } : outcome;
        }

        return outcome;
    }

    /// <summary>
    /// Corrects the hint that was <paramref name="used"/>, from what its server has <paramref name="told"/> in a "not here" answer. A hint for
    /// a range is kept if the key has only turned out to be an exception to that range, or to be in a part that was split off.
    /// </summary>
    private Inquiry Correct(Inquiry inquiry, Hint used, Hint told, bool isTrusted)
    {
        bool isOutdated = self.Table.Ranges.AreAuto && told.Key.Generation == 0 && (told.Key.Version > used.Key.Version || told.Host == self.Id);
        if (used.Key == told.Key || used.Key == inquiry.Key || isOutdated)
        {
            self.Table.CorrectHint(used.Key, used.Host, isTrusted && used.Key == told.Key ? told.Host : null);
        }

        return inquiry with { Hint = isTrusted ? told : default, IsExact = !isTrusted };
    }

    private sealed class RequestContext(Operation operation, Deadline deadline)
    {
        /// <summary>The whole operation, before any step of its walk. Every attempt starts from here.</summary>
        public Operation Operation { get; set; } = operation;

        /// <summary>
        /// How far cached names led when the operation arrived, and the inode of the last of those steps. Only the first walk uses it.
        /// </summary>
        public (Operation Operation, InodeKey Last)? HeadStart { get; set; }

        public Deadline Deadline => deadline;

        public bool Waited { get; set; }

        public PinRule Pins { get; set; }

        /// <summary>
        /// Whether hints from other servers' redirects are used. False once a forward has failed, because the server that passed on the bad
        /// hint would pass it on again.
        /// </summary>
        public bool TrustsOthers { get; set; } = true;
    }
}
