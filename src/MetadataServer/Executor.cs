using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Runs an operation on its host: first the steps of the walk, for as long as this server hosts their inodes, and then the operation's
/// <see cref="Handler"/>. Each step that cached names cannot answer is a <see cref="Transaction"/>.
/// </summary>
internal sealed class Executor(Incarnation self)
{
    /// <summary>
    /// Returns the reply, or a <see cref="Redirect"/> with the rest of the operation. <paramref name="handle"/> is for the operation's next
    /// key, and this method disposes of it.
    /// </summary>
    public async ValueTask<Message> RunAsync(Operation operation, EntryHandle handle, Deadline deadline, PinRule pins)
    {
        bool waited = handle.Waited;
        bool followsPin = false;
        for (InodeKey last = default; ; pins = pins == PinRule.Take ? PinRule.Obey : pins)
        {
            var (key, intent) = (handle.Key, Intent.Place);
            FsReply? reply;
            uint rangeSize;
            using (var transaction = NewTransaction(operation, deadline))
            {
                rangeSize = handle.SizeOfCover;
                var inode = await transaction.EnterAsync(handle);

                // A write-back ignores pins and stays with the grantor. Moving the inode would wait for this very write-back.
                bool heedsPins = self.Pins.Any && inode.Exists && pins != PinRule.Ignore && operation.WritesBackUnder is null;
                uint owner = heedsPins ? await self.Pins.OwnerAsync(inode.Row) : 0;
                if (owner != 0 && owner != self.Id && pins == PinRule.Obey)
                {
                    return new Redirect(NotHere: false, new Hint(key, owner), Near: default, waited, operation.ToRequest(), IsPinned: true);
                }

                followsPin |= owner != 0;
                if (inode is { Exists: true, Row: { IsDirectory: true, Writer: not 0 } } && !PathWalk.IsDone(operation))
                {
                    // A client may have changed the directory's names in its log.
                    await transaction.RevokeConflictingAsync(inode, LockMode.S);
                }

                if (!inode.Exists)
                {
                    reply = inode.Stale;
                }
                else if (PathWalk.IsDone(operation))
                {
                    reply = await Handler.For(operation).HandleAsync(transaction, inode, operation);
                }
                else
                {
                    var target = operation.Target.Start;
                    (operation, reply) = await StepAsync(transaction, inode, operation);
                    intent = owner == self.Id && Inherits(PathWalk.NextKey(operation), inode.Row, target) ? Intent.Take : intent;
                    last = key;
                }

                reply = await transaction.FinishAsync() is Errno.Ok ? reply : new FsReply(Errno.ENOSPC);
                waited |= transaction.Waited;
            }

            if (reply is not null)
            {
                self.Traffic.CountFinished();
                self.Balancer.Meter?.Count(followsPin ? null : key);
                return reply with
                {
                    FinishedBy = self.Id,
                    Waited = waited,
                    RangeSize = rangeSize,
                    FinishedAt = self.RoutingHint(key),
                    LookedUpIn = self.RoutingHint(last),
                };
            }

            // Replicas are not used here. The server that forwarded must reach each directory's own host, since only the host can grant it
            // the names, and so learn the whole path from one operation.
            operation = intent == Intent.Place ? self.Walk.Advance(operation, ref last, usesReplicas: false) : operation;

            // The directory's host looks up the child's host. So the balancer is asked once, however many servers the clients call.
            handle = await self.Table.AcquireAsync(PathWalk.NextInquiry(operation, intent) with { Near = last });
            waited |= handle.Waited;
            if (!handle.IsHosted)
            {
                using (handle)
                {
                    return new Redirect(NotHere: false, new Hint(handle.Key, handle.Host), Near: last, waited, operation.ToRequest());
                }
            }
        }
    }

    private static async ValueTask<(Operation Next, FsReply? Reply)> StepAsync(Transaction transaction, HeldInode inode, Operation operation)
    {
        var row = inode.Row;
        var found = PathWalk.NextName(operation, row.IsDirectory) is { IsEmpty: false } name ? await transaction.LookUpAsync(inode, name) : null;
        var stop = new PathWalk.Stop(row.IsDirectory, row.Parent, row.LinkText, found?.Child ?? default, found?.Kind ?? 0);
        var (next, errno) = PathWalk.Step(operation, stop);
        return (next, errno == Errno.Ok ? null : new FsReply(errno));
    }

    private Transaction NewTransaction(Operation operation, Deadline deadline) =>
        new(self, PathWalk.NextKind(operation), deadline, PathWalk.IsDone(operation) ? operation : null)
        {
            Sparing = operation.Sparing,
            OwnLocks = operation.OwnLocks,
        };

    /// <summary>
    /// Whether <paramref name="next"/> inherits the pin of the directory <paramref name="from"/>: the walk has gone down to a child with no pin
    /// of its own, and not up, back to the root, or over to the operation's second path.
    /// </summary>
    private bool Inherits(InodeKey next, InodeRow from, InodeKey target) =>
        !self.Steering.IsDraining && next != from.Parent && next != InodeKey.Root && next != target && !self.Pins.IsPinned(next);
}
