using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>
/// Holds writes under X locks, and sends them on: for a revoke, a sync, a close, room, and every so often. A write-back
/// that fails loses all the file's unwritten changes and its lock, as on NFS, and each open file reports that once.
/// Trying again under the same grant could let a late copy of it overwrite what came after.
/// </summary>
internal sealed class WriteBack(ClientCache cache)
{
    // More would only make a lease's renewal wait behind it on a slow link.
    private const int MaxBytesInFlight = 4 * Limits.MaxIoBytes;

    // Room comes free each time that this much has landed.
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

    /// <summary>The file must have a <see cref="CachedFile.Writer"/>.</summary>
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

    /// <summary>Ends when the host has all that was written to the file before, or that has been lost.</summary>
    public async ValueTask SettleAsync(CachedFile file)
    {
        await FlushAsync(file);
        await LockHolder.SettleAsync(file);
    }

    /// <summary>With <paramref name="isLast"/> no write may follow under this grant.</summary>
    public async ValueTask FlushAsync(CachedFile file, bool isLast = false)
    {
        // The first may have left before the caller's writes. One that leaves later has them.
        for (int waits = 0; file.Pending is { Sent: not null } busy; waits++)
        {
            await busy.Landed.Next;
            if (waits > 0 && !isLast)
            {
                return;
            }
        }

        // If the grantor cannot be told, the next host must be: it would else wait for this write-back.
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

        // Without a grantor there is no grant to write under.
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

    /// <summary>With no grant, what is cached still holds only if each request found the file as this cache had left it.</summary>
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
