using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Holds writes under X locks, and writes them back: on a revoke, a sync or a close, when memory is short, and periodically.</summary>
/// <remarks>
/// A file has one write-back in flight at a time, which <see cref="WriteBackSender"/> retries through any outage. If it is refused, the client
/// drops all the file's held writes and releases its lock. As on NFS, each open file reports that loss once.
/// </remarks>
internal sealed class WriteBack(ClientCache cache)
{
    // A large write-back is sent in slices of this size, so that memory is freed as each slice lands.
    private const int SliceBytes = 8 << 20;

    private readonly HashSet<CachedFile> _dirty = [];
    private readonly Signal _room = new();
    private bool _isFlushDue;

    public WriteBackSender Sender { get; } = new(cache);

    public IWriteKeeper? Keeper { get; set; }

    public long Bytes { get; private set; }

    /// <summary>The files that have held writes.</summary>
    public IReadOnlyCollection<CachedFile> Files => _dirty;

    /// <summary>How many files have had their held writes dropped because the cache closed while the servers were away.</summary>
    public int DroppedAtClose { get; private set; }

    /// <summary>Why held writes are lost, from the errno that their write-back or their sync has ended with.</summary>
    public static string Explain(Errno cause) => cause switch
    {
        Errno.ENOLCK => "another client needed the file while this one was cut off",
        Errno.ESTALE => "the file has been deleted",
        Errno.ENOSPC => "the store is full",
        Errno.ETIMEDOUT => "the servers did not answer before this process had to stop",
        Errno.EHOSTUNREACH => "the edge that had them or was to take them has gone",
        Errno.EIO => "an edge has lost them",
        _ => $"they were refused: {cause.Describe()}",
    };

    public void NoteDropped(Errno cause) => DroppedAtClose += cause == Errno.ETIMEDOUT && Sender.GivenUp.IsCancellationRequested ? 1 : 0;

    public async ValueTask<Message> WriteAsync(Write write)
    {
        using var file = cache.Inodes.Use(write.Source.Start);
        var abandoned = write.Retries.Abandoned;
        await MakeRoomAsync(abandoned);
        await cache.LockAsync(file, LockMode.X, near: null, abandoned);
        if (abandoned.IsCancellationRequested)
        {
            return ClientCache.NoAnswer;
        }

        long from = write.Appends && file.Serves(LockMode.X) ? file.Attributes.Size : 0;

        // The X lock may be one for the change log, which this write must not overtake.
        if (!file.Serves(LockMode.X) || cache.Log.Count > 0 || file.Stored!.Kind != InodeKind.File
            || write.Extents.Any(extent => from + extent.End > Limits.MaxFileBytes))
        {
            return await cache.ChangeAsync(write);
        }

        Hold(file, write.Extents.Select(extent => extent with { Offset = from + extent.Offset }), write);
        return write.Reply(new Written(file.Attributes));
    }

    /// <summary>Adds extents to the file's held writes. The file must have a <see cref="CachedFile.Writer"/>.</summary>
    public void Hold(CachedFile file, IEnumerable<Extent> extents, Write write)
    {
        foreach (var extent in extents.Where(extent => !extent.Bytes.IsEmpty))
        {
            var (now, pending) = (cache.Node.Clock.UnixTimeNs(), file.Pending ??= new PendingWrites { Path = cache.Paths?.Of(file.Key) });
            Bytes -= pending.Dirty.Bytes;
            pending.Dirty.Write(extent);
            Bytes += pending.Dirty.Bytes;
            pending.ChangeTimeNs = write.NextChangeTimeNs(Math.Max(file.Stored?.ChangeTimeNs ?? 0, pending.ChangeTimeNs), now);
            pending.ModifyTimeNs = write.ModifyTimeNs ?? now;
            _dirty.Add(file);
        }

        if (Bytes > cache.Options.DirtyBytes / 4)
        {
            FlushAllSoon();
        }
    }

    /// <summary>
    /// Holds writes under a grant whose lock has gone, and writes them back. <paramref name="hold"/> adds them, and returns an error if they
    /// must not be applied. Until the write-back has ended the file counts as being released, so nothing else uses it.
    /// </summary>
    public async Task ResumeAsync(InodeKey key, WriteGrant grant, string path, Func<CachedFile, Task<Errno>> hold)
    {
        using var file = cache.Inodes.Use(key);
        var pending = file.Pending = new PendingWrites { Path = path, Sent = new Overlay() };
        (file.Writer, file.GivingBack) = (grant, new(TaskCreationOptions.RunContinuationsAsynchronously));
        if (await hold(file) is not Errno.Ok and var refusal)
        {
            await DropAsync(file, pending, grant, refusal);
        }

        End(file, pending);
        await FlushAsync(file, isLast: true);
        file.GivingBack.SetResult();
        file.GivingBack = null;
    }

    /// <summary>Waits while held writes fill their share of the memory, or until the wait is abandoned.</summary>
    public async ValueTask MakeRoomAsync(CancellationToken abandoned)
    {
        while (Bytes > cache.Options.DirtyBytes && !abandoned.IsCancellationRequested)
        {
            FlushAllSoon();
            Sender.RoomWaiters++;
            await _room.Next.UnlessAbandoned(abandoned);
            Sender.RoomWaiters--;
        }
    }

    /// <summary>Waits until every earlier write to the file has reached the host or been lost. Returns false if the wait is abandoned.</summary>
    public async ValueTask<bool> AwaitFlushAsync(CachedFile file, CancellationToken abandoned)
    {
        if (file.Pending is not { } pending)
        {
            return true;
        }

        pending.Waiters++;
        bool hasEnded = await FlushAsync(file).UnlessAbandoned(abandoned);
        pending.Waiters--;
        return hasEnded;
    }

    /// <summary>As <see cref="AwaitFlushAsync"/>, for every file.</summary>
    public async ValueTask<bool> AwaitFlushAllAsync(CancellationToken abandoned)
    {
        bool haveEnded = true;
        foreach (var flush in _dirty.ToList().ConvertAll(file => AwaitFlushAsync(file, abandoned).AsTask()))
        {
            haveEnded &= await flush;
        }

        return haveEnded;
    }

    /// <summary>As <see cref="AwaitFlushAsync"/>, and waits for any release of the file's lock too.</summary>
    public async ValueTask<bool> SettleAsync(CachedFile file, CancellationToken abandoned = default) =>
        await AwaitFlushAsync(file, abandoned) && await LockHolder.SettleAsync(file).UnlessAbandoned(abandoned);

    /// <summary>Writes back the file's held writes. <paramref name="isLast"/> means that no write may follow under this lock.</summary>
    public async Task FlushAsync(CachedFile file, bool isLast = false)
    {
        // A write-back that is already in flight may have left before the caller's writes. The next one to leave includes them.
        for (int waits = 0; file.Pending is { Sent: not null } busy; waits++)
        {
            await busy.Landed.Next;
            if (waits > 0 && !isLast)
            {
                return;
            }
        }

        // If the connection to the grantor has closed, a release cannot reach it, so a last write-back is sent even with nothing to write. That
        // clears the grant in the inode. Otherwise the next host would wait a lease for this client to write back.
        var (writer, endsGrant) = (file.Writer, isLast && !file.LeavesWriter);
        file.Writer = isLast ? null : writer;
        bool canRelease = file.Session is { } session && session.Connection?.Closed is null;
        if (writer is not null && (file.Pending is not null || (endsGrant && !canRelease && writer.Number != 0)))
        {
            await SendAsync(file, file.Pending ??= new PendingWrites(), writer, endsGrant);
        }
    }

    /// <summary>
    /// Sends a change of attributes together with the file's held writes, if one request can carry both. That saves a round trip and a commit for
    /// each file that <c>tar</c> or <c>cp -p</c> makes. Returns null if the change has not been made, and must be sent by itself.
    /// </summary>
    public async ValueTask<Message?> TryFlushWithAsync(CachedFile file, SetAttr change)
    {
        if (change is not { Attributes.Size: null, Id.Client: 0, Version: 0 } || !file.Allows(LockMode.X)
            || file is not { Pending: { Sent: null, Dirty.Bytes: <= Limits.MaxIoBytes } pending, Writer: { } writer }
            || !file.Session!.TakesLog || pending.Dirty.InRequests().Count > 1)
        {
            return null;
        }

        var sent = SendAsync(file, pending, writer, endsGrant: false, change.Attributes);
        return !await sent.UnlessAbandoned(change.Retries.Abandoned) ? ClientCache.NoAnswer : sent.Result is { } after ? change.Reply(after) : null;
    }

    public async Task FlushAllAsync()
    {
        foreach (var flush in _dirty.ToList().ConvertAll(file => FlushAsync(file)))
        {
            await flush;
        }
    }

    /// <summary>Starts a write-back of each file that has none in flight. A file that is waiting out an outage delays no other.</summary>
    public void FlushAllSoon()
    {
        if (!_isFlushDue && _dirty.Count > 0)
        {
            _isFlushDue = true;
            cache.Node.Strand.Post(() =>
            {
                _isFlushDue = false;
                _dirty.Where(file => file.Pending!.Sent is null).ToList().ForEach(file => cache.Node.Run(() => FlushAsync(file)));
            });
        }
    }

    /// <summary>Returns the file's attributes if the change <paramref name="then"/> has been made.</summary>
    private async Task<InodeAttributes?> SendAsync(
        CachedFile file, PendingWrites pending, WriteGrant writer, bool endsGrant, AttributeChanges? then = null)
    {
        var sent = pending.Sent = pending.Dirty;
        (pending.Dirty, pending.SentModifyTimeNs) = (new Overlay(), pending.ModifyTimeNs);
        Keeper?.OnWriteBack(file);
        var write = new Write(file.Key, Extents: []) { ModifyTimeNs = pending.ModifyTimeNs, ChangeTimeNs = pending.ChangeTimeNs };
        var (slices, refusal, changed) = (sent.Slices(SliceBytes), Errno.Ok, default(InodeAttributes));
        foreach (var slice in slices)
        {
            var before = file.Stored;
            var results = await Sender.SendAsync(file, writer, write with { Then = then }, slice, endsGrant && slice == slices[^1]);
            changed = then is null ? null : results[0].Value?.Attributes;
            if (then is not null && results[0].Errno == Errno.EINVAL)
            {
                // A retry has reached a server of release 0.1.0.
                results = await Sender.SendAsync(file, writer, write, slice, endsGrant: false);
            }

            if ((refusal = results.Find(result => result.Errno != Errno.Ok).Errno) != Errno.Ok)
            {
                break;
            }

            var landed = results.ConvertAll(result => result.Value!);
            landed.FindAll(written => written.WriteVerifier != 0).ForEach(written => cache.Syncs.Note(file, writer.Edge!, written.WriteVerifier));
            sent.Remove(slice);
            Bytes -= slice.Bytes;
            if (before is not null)
            {
                Patch(file, before, slice, landed);
            }

            _room.Pulse();
        }

        await (refusal == Errno.Ok ? Keeper?.OnStoredAsync(file) ?? Task.CompletedTask : DropAsync(file, pending, writer, refusal));
        End(file, pending);
        return changed;
    }

    private void End(CachedFile file, PendingWrites pending)
    {
        pending.Sent = null;
        if (pending.Dirty.Bytes == 0)
        {
            file.Pending = null;
            _dirty.Remove(file);
        }

        pending.Landed.Pulse();
        _room.Pulse();
    }

    /// <summary>
    /// Applies a slice that has landed to the cached file. Under close-to-open another site may have written meanwhile. So the contents are
    /// kept only if each write found a change time that this cache already knew, or that another of these writes made.
    /// </summary>
    private void Patch(CachedFile file, InodeAttributes before, Overlay slice, List<Written> landed)
    {
        landed.ForEach(written => file.Learn(written.Attributes));
        var own = landed.Select(written => written.Attributes.ChangeTimeNs).Append(before.ChangeTimeNs);
        if (!cache.Locks.IsCloseToOpen || landed.TrueForAll(written => own.Contains(written.ChangeTimeBeforeNs)))
        {
            cache.Contents.Patch(file, before, slice);
            return;
        }

        file.DropContents();
        cache.Locks.GiveBack(file, LockMode.None);
    }

    private async Task DropAsync(CachedFile file, PendingWrites pending, WriteGrant writer, Errno cause)
    {
        // Writes that were never refused are not lost if they have a keeper, which sends them in its next run.
        var writes = pending.Sent!.Chunks.Concat(pending.Dirty.Chunks).SelectMany(chunk => chunk.Extents).ToList();
        bool isGivenUp = cause == Errno.ETIMEDOUT && Sender.GivenUp.IsCancellationRequested, isKept = isGivenUp && Keeper is not null;
        file.Writer = isKept ? file.Writer : null;
        cache.Locks.GiveBack(file, LockMode.None);
        bool isLost = !isKept && (Keeper is null || await Keeper.OnRefusedAsync(file, writer, writes, cause));
        (Bytes, pending.Dirty) = (Bytes - pending.Bytes, new Overlay());
        if (writes.Count > 0 && isLost)
        {
            NoteDropped(cause);
            file.Lose(cause);
        }
    }
}
