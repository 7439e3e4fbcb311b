using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Holds writes under X locks, and writes them back: on a revoke, a sync or a close, when memory is short, and periodically.</summary>
/// <remarks>
/// If a write-back fails, the client drops all the file's held writes and releases its lock. As on NFS, each open file reports the loss once.
/// Going on under the same grant would not be safe:
/// 1. A write-back times out, while a copy of it is still in the network.
/// 2. The client writes newer bytes to the same place, and writes those back.
/// 3. The late copy arrives. Its grant is still valid, so it overwrites the newer bytes.
/// </remarks>
internal sealed class WriteBack(ClientCache cache)
{
    // More bytes in flight would only delay the lease's renewals, which queue behind them on a slow link.
    private const int MaxBytesInFlight = 4 * Limits.MaxIoBytes;

    // A large write-back is sent in slices of this size, so that memory is freed as each slice lands.
    private const int SliceBytes = 8 << 20;

    private readonly HashSet<CachedFile> _dirty = [];
    private readonly Signal _room = new();
    private long _bytesInFlight;
    private bool _isFlushingAll;

    public long Bytes { get; private set; }

    public async ValueTask<Message> WriteAsync(Write write)
    {
        using var file = cache.Inodes.Use(write.Source.Start);
        await MakeRoomAsync();
        await cache.LockAsync(file, LockMode.X);
        long from = write.Appends && file.Serves(LockMode.X) ? file.Attributes.Size : 0;
        if (!file.Serves(LockMode.X) || write.Extents.Any(extent => from + extent.End > Limits.MaxFileBytes))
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
            long now = cache.Node.Clock.UnixTimeNs();
            long changedNs = write.NextChangeTimeNs(file.Attributes.ChangeTimeNs, now);
            var pending = file.Pending ??= new PendingWrites();
            Bytes -= pending.Dirty.Bytes;
            pending.Dirty.Write(extent);
            Bytes += pending.Dirty.Bytes;
            (pending.ModifyTimeNs, pending.ChangeTimeNs) = (write.ModifyTimeNs ?? now, changedNs);
            _dirty.Add(file);
        }

        if (Bytes > cache.Options.DirtyBytes / 4)
        {
            FlushAllSoon();
        }
    }

    public async ValueTask MakeRoomAsync()
    {
        while (Bytes > cache.Options.DirtyBytes)
        {
            FlushAllSoon();
            await _room.Next;
        }
    }

    /// <summary>Completes when every earlier write to the file has reached the host or been lost, and any release of its lock has ended.</summary>
    public async ValueTask SettleAsync(CachedFile file)
    {
        await FlushAsync(file);
        await LockHolder.SettleAsync(file);
    }

    /// <summary>Writes back the file's held writes. <paramref name="isLast"/> ends the grant: no write may follow under it.</summary>
    public async ValueTask FlushAsync(CachedFile file, bool isLast = false)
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
        ulong writer = file.Writer;
        file.Writer = isLast ? 0 : writer;
        if (writer != 0 && (file.Pending is not null || (isLast && file.Session!.Connection?.Closed is not null)))
        {
            await SendAsync(file, file.Pending ??= new PendingWrites { ModifyTimeNs = file.Stored!.ModifyTimeNs }, writer, isLast);
        }
    }

    public async Task FlushAllAsync()
    {
        foreach (var flush in _dirty.ToList().ConvertAll(file => FlushAsync(file).AsTask()))
        {
            await flush;
        }
    }

    public void FlushAllSoon()
    {
        if (!_isFlushingAll && _dirty.Count > 0)
        {
            _isFlushingAll = true;
            cache.Node.Spawn(async () =>
            {
                await FlushAllAsync();
                _isFlushingAll = false;
                _room.Pulse();
            });
        }
    }

    private async Task SendAsync(CachedFile file, PendingWrites pending, ulong writer, bool isLast)
    {
        var sent = pending.Sent = pending.Dirty;
        pending.Dirty = new Overlay();

        // A close-to-open edge grants itself its locks, so the servers know of no grant to write under.
        var write = new Write(file.Key, Extents: [])
        {
            Grant = cache.Locks.IsCloseToOpen ? 0 : writer,
            ModifyTimeNs = pending.ModifyTimeNs,
            ChangeTimeNs = pending.ChangeTimeNs,
        };
        var slices = sent.Slices(SliceBytes);
        foreach (var slice in slices)
        {
            var before = file.Stored!;
            var results = await SendSliceAsync(file, write, slice, isLast && slice == slices[^1]);
            if (results.Find(result => result.Errno != Errno.Ok) is { Errno: not Errno.Ok } failed)
            {
                Lose(file, pending, failed.Errno);
                break;
            }

            var landed = results.ConvertAll(result => result.Value!);
            landed.ForEach(written => file.Learn(written.Attributes));
            landed.FindAll(written => written.WriteVerifier != 0)
                .ForEach(written => cache.Syncs.Note(file, file.Session!.Address!, written.WriteVerifier));
            sent.Remove(slice);
            Bytes -= slice.Bytes;
            Patch(file, before, slice, landed);
            _room.Pulse();
        }

        pending.Sent = null;
        if (pending.Dirty.Bytes == 0)
        {
            file.Pending = null;
            _dirty.Remove(file);
        }

        pending.Landed.Pulse();
    }

    /// <summary>
    /// Applies a slice that has landed to the clean contents. Under close-to-open another site may have written meanwhile. So the contents are
    /// kept only if each write found a change time that this cache already knew, or that another of these writes made.
    /// </summary>
    private void Patch(CachedFile file, InodeAttributes before, Overlay slice, List<Written> landed)
    {
        var own = landed.Select(written => written.Attributes.ChangeTimeNs).Append(before.ChangeTimeNs);
        if (!cache.Locks.IsCloseToOpen || landed.TrueForAll(written => own.Contains(written.ChangeTimeBeforeNs)))
        {
            cache.Contents.Patch(file, before, slice);
            return;
        }

        file.DropContents();
        cache.Locks.GiveBack(file, LockMode.None);
    }

    private async Task<List<Result<Written>>> SendSliceAsync(CachedFile file, Write write, Overlay slice, bool isLast)
    {
        var parts = slice.InRequests().ConvertAll(extents => write with { Extents = extents });
        List<Task<Result<Written>>> calls = [];
        foreach (var part in parts.SkipLast(isLast ? 1 : 0).TakeWhile(_ => !calls.Exists(HasFailed)))
        {
            while (_bytesInFlight >= MaxBytesInFlight)
            {
                await _room.Next;
            }

            calls.Add(CallAsync(file, part));
        }

        foreach (var call in calls)
        {
            await call;
        }

        if (isLast && !calls.Exists(HasFailed))
        {
            calls.Add(CallAsync(file, parts[^1] with { IsLast = true }));
            await calls[^1];
        }

        return calls.ConvertAll(call => call.Result);

        static bool HasFailed(Task<Result<Written>> call) => call.IsCompleted && call.Result.Errno != Errno.Ok;
    }

    private async Task<Result<Written>> CallAsync(CachedFile file, Write part)
    {
        int bytes = part.Extents.Sum(extent => extent.Bytes.Length);
        _bytesInFlight += bytes;
        var result = await cache.CallAsync(part, file);
        _bytesInFlight -= bytes;
        _room.Pulse();
        return result;
    }

    private void Lose(CachedFile file, PendingWrites pending, Errno cause)
    {
        long lost = pending.Sent!.Bytes + pending.Dirty.Bytes;
        (Bytes, pending.Dirty, file.Writer) = (Bytes - lost, new Overlay(), 0);
        cache.Locks.GiveBack(file, LockMode.None);
        _room.Pulse();
        if (lost > 0)
        {
            file.Lose(cause);
        }
    }
}
