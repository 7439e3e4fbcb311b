using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Runs a request on its host: the steps of its walk while they stay on this server, then the operation itself.</summary>
internal sealed class Executor(Incarnation self)
{
    public long Finished { get; private set; }

    /// <summary>
    /// The commonest request, a stat that has come to an inode that is cached here and at rest, needs no <see cref="Transaction"/>.
    /// <paramref name="directory"/> is where its walk last looked, if it had one.
    /// </summary>
    public FsReply? TryGetAttributes(FsRequest request, InodeKey directory)
    {
        if (request is not { Operation: OpCode.Stat, Source: { Path.IsEmpty: true, IsAtLink: false }, File.Version: 0 }
            || (self.Pins.Any && (directory != default || self.Pins.IsPinned(request.Source.Start)))
            || self.Table.Peek(request.Source.Start) is not { Value: CachedInode { IsAtRest: true, Row: { } row } } entry
            || !self.Lease.IsValid)
        {
            return null;
        }

        self.Table.CountHit(entry);
        self.Balancer.Meter?.Count(row.Key);
        Finished++;
        return new FsReply(Errno.Ok)
        {
            Attributes = InodeOperations.AttributesOf(row),
            FinishedBy = self.Id,
            RangeSize = self.Table.SizeOfCover(entry),
            FinishedAt = HintAt(row.Key),
            LookedUpIn = HintAt(directory),
        };
    }

    /// <summary>Takes over the handle, which is for the request's next key. Returns a reply, or a redirect with what is left.</summary>
    public async ValueTask<Message> RunAsync(FsRequest request, EntryHandle handle, Deadline deadline, PinRule pins)
    {
        bool waited = handle.Waited;
        bool followsPin = false;
        for (InodeKey last = default; ; pins = pins == PinRule.Take ? PinRule.Obey : pins)
        {
            var (key, intent) = (handle.Key, Intent.Place);
            FsReply? reply;
            uint rangeSize;
            using (var transaction = new Transaction(self, PathWalk.NextKind(request), deadline, PathWalk.IsDone(request) ? request : null))
            {
                rangeSize = handle.SizeOfCover;
                var inode = await transaction.EnterAsync(handle);

                // A write-back stays with the grantor: moving the inode would wait for it.
                bool heedsPins = self.Pins.Any && inode.Exists && pins != PinRule.Ignore && request.File.Writer == 0;
                uint owner = heedsPins ? await self.Pins.OwnerAsync(inode.Row) : 0;
                if (owner != 0 && owner != self.Id && pins == PinRule.Obey)
                {
                    return new Redirect(NotHere: false, new Hint(key, owner), Near: default, waited, request, IsPinned: true);
                }

                followsPin |= owner != 0;
                if (!inode.Exists)
                {
                    reply = inode.Stale;
                }
                else if (PathWalk.IsDone(request))
                {
                    reply = await OperateAsync(transaction, inode, request);
                }
                else
                {
                    var target = request.Target.Start;
                    (request, reply) = await StepAsync(transaction, inode, request);
                    intent = owner == self.Id && Inherits(PathWalk.NextKey(request), inode.Row, target) ? Intent.Take : intent;
                    last = key;
                }

                reply = await transaction.FinishAsync() is Errno.Ok ? reply : new FsReply(Errno.ENOSPC);
                waited |= transaction.Waited;
            }

            if (reply is not null)
            {
                Finished++;
                self.Balancer.Meter?.Count(followsPin ? null : key);
                return reply with
                {
                    FinishedBy = self.Id,
                    Waited = waited,
                    RangeSize = rangeSize,
                    FinishedAt = HintAt(key),
                    LookedUpIn = HintAt(last),
                };
            }

            // Not through replicas, so that a server which forwards learns the whole path at once, from those who can grant it.
            request = intent == Intent.Place ? self.Walk.Advance(request, ref last, usesReplicas: false) : request;

            // The directory's host finds out where its child is, and so asks once for all the servers that clients call.
            handle = await self.Table.AcquireAsync(PathWalk.NextInquiry(request, intent) with { Near = last });
            waited |= handle.Waited;
            if (!handle.IsHosted)
            {
                using (handle)
                {
                    return new Redirect(NotHere: false, new Hint(handle.Key, handle.Host), Near: last, waited, request);
                }
            }
        }
    }

    /// <summary>The classic design gives clients no hints.</summary>
    private ulong HintAt(InodeKey key) => self.Table.Ranges.AreOn ? key.Ino : 0;

    private static async ValueTask<(FsRequest Request, FsReply? Reply)> StepAsync(Transaction transaction, HeldInode inode, FsRequest request)
    {
        var row = inode.Row;
        var found = PathWalk.NextName(request, row.IsDirectory) is { IsEmpty: false } name ? await transaction.LookUpAsync(inode, name) : null;
        var stop = new PathWalk.Stop(row.IsDirectory, row.Parent, row.LinkText, found?.Child ?? default, found?.Kind ?? 0);
        var (next, errno) = PathWalk.Step(request, stop);
        return (next, errno == Errno.Ok ? null : new FsReply(errno));
    }

    private static ValueTask<FsReply> OperateAsync(Transaction transaction, HeldInode inode, FsRequest request) => request.Operation switch
    {
        OpCode.CreateVersion or OpCode.ListVersions or OpCode.RestoreVersion or OpCode.DeleteVersion =>
            new(Versions.Run(transaction, inode.Row, request)),
        _ when request.File.Version != 0 => Versions.ServeFrozenAsync(transaction, inode, request),
        OpCode.Stat => new(InodeOperations.Stat(inode.Row)),
        OpCode.ReadLink => new(InodeOperations.ReadLink(inode)),
        OpCode.SetAttributes => InodeOperations.SetAttributesAsync(transaction, inode, request.Changes),
        OpCode.ReadDirectory => InodeOperations.ReadDirectoryAsync(transaction, inode, request),
        OpCode.Create or OpCode.MakeDirectory or OpCode.Symlink => NameOperations.CreateAsync(transaction, inode, request),
        OpCode.Link => NameOperations.LinkAsync(transaction, request),
        OpCode.Unlink or OpCode.RemoveDirectory => NameOperations.RemoveAsync(transaction, request),
        OpCode.Rename => Rename.RunAsync(transaction, request),
        OpCode.Read or OpCode.Fingerprint => Contents.ReadAsync(transaction, inode, inode.Row, request),
        OpCode.Write => Contents.WriteAsync(transaction, inode, request),

        // The way has been made, so no client holds changes. What an edge has given a write verifier for, only that edge can acknowledge as durable.
        OpCode.Sync => new(new FsReply(request.File.WriteVerifier == 0 ? Errno.Ok : Errno.EIO)),
        OpCode.ReadSpace => Contents.ReadSpaceAsync(transaction.Store),
        OpCode.ReadExtendedAttributes or OpCode.SetExtendedAttribute or OpCode.RemoveExtendedAttribute =>
            new(ExtendedAttributes.Run(transaction, inode.Row, request)),
        OpCode.Sweep => Claims.SweepAsync(transaction, inode, request.File.ClaimStamp),
        _ => new(Claims.Run(transaction, inode.Row, request)),
    };

    /// <summary>The walk has gone down from a pinned directory, and not up or over to its second path.</summary>
    private bool Inherits(InodeKey next, InodeRow from, InodeKey target) =>
        !self.Steering.IsDraining && next != from.Parent && next != InodeKey.Root && next != target && !self.Pins.IsPinned(next);
}
