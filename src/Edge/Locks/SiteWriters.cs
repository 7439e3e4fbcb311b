using Bwmms.Client;
using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>The site's clients that may write back to the edge, and the taking of their write-backs.</summary>
/// <remarks>
/// Like the number that a server stores in the inode, a client's grant outlasts its lock until somebody else needs the file. While such a
/// writer is stranded, the edge keeps its own grant from the servers too: it neither ends that, nor asks for a new lock.
/// </remarks>
internal sealed class SiteWriters(EdgeServer edge, LockTable table, GrantLog grants)
{
    private const int MaxStranded = 262_144;
    private const int MaxFinished = 4096;

    // The log can outgrow the held writes in memory, since it keeps bytes that have been overwritten.
    private const int LeastLogBytes = 1 << 20;

    private readonly Dictionary<InodeKey, SiteWriter> _writers = [];

    // Grants whose last write-back has been taken, in case its reply is lost.
    private readonly BoundedMap<ulong, SiteWriter> _finished = new(MaxFinished);

    private ClientCache Cache => edge.Cache;

    private WriteLog Log => edge.Held.Log;

    private bool HasGivenUp => Cache.WriteBack.Sender.GivenUp.IsCancellationRequested;

    public SiteWriter? FindStranded(InodeKey file) => _writers.GetValueOrDefault(file) is { IsStranded: true } writer ? writer : null;

    public bool Has(Write write) => Find(write) is not null;

    public bool IsWritingBack(SiteWriter writer) =>
        writer.Ending is null && (writer.Arriving > 0 || table.IsWritingBack(new Holding(writer.Target.Key, writer.Number)));

    /// <summary>Takes up the grants of earlier runs. Their clients get one lease in which nobody else can end them.</summary>
    /// <exception cref="IOException">The log cannot be read.</exception>
    public void Resume()
    {
        foreach (var (number, target) in grants.Load())
        {
            _ = EndAsync(target!.Key);
            _writers[target.Key] = new SiteWriter(number, edge.Held.Runs.TakeOver(target)) { IsStranded = true };
            table.NoteWriteBack(new Holding(target.Key, number));
        }
    }

    /// <summary>
    /// Under close-to-open the grant is not logged. No grant from the servers would keep a later run from applying a write-back a second time,
    /// over somebody else's writes.
    /// </summary>
    public Task OnGrantAsync(CachedFile file, ulong number)
    {
        var writer = _writers[file.Key] = new SiteWriter(number, new HeldFile(file.Stored!, file.Path, file.Writer!, Cache.Upstream.ClientId));
        return Cache.Locks.IsCloseToOpen ? Task.CompletedTask : grants.AddAsync(number, writer.Target);
    }

    public void OnLockGone(Holding gone, bool isStranded)
    {
        if (_writers.GetValueOrDefault(gone.Key) is not { } writer || writer.Number != gone.Grant)
        {
            return;
        }

        writer.IsStranded = isStranded;
        if (!isStranded)
        {
            // A client that has released writes back no more, so nobody need wait for the log.
            Finish(writer);
        }
        else if (_writers.Count > MaxStranded)
        {
            _ = EndAsync(gone.Key);
        }
    }

    /// <summary>Ends the grant of the file's writer, if it has one. Whatever writes that client still holds are lost.</summary>
    public async Task EndAsync(InodeKey file)
    {
        if (_writers.GetValueOrDefault(file) is { } writer)
        {
            await (writer.Ending ??= grants.EndAsync(writer.Number));
            _ = _writers.GetValueOrDefault(file) == writer && _writers.Remove(file);
        }
    }

    /// <summary>Takes a client's write-back into the edge's own held writes. It is an unstable write, so the reply has a write verifier.</summary>
    public async ValueTask<Message> TakeAsync(Write write)
    {
        if (Find(write) is not { } writer)
        {
            return new FsReply(Errno.ENOLCK);
        }

        using var file = Cache.Inodes.Use(write.Source.Start);
        var stalled = new CancellationTokenSource();
        using var watch = Cache.WriteBack.Sender.OnStall(stalled.Cancel);
        writer.Arriving++;
        table.NoteWriteBack(new Holding(file.Key, write.Grant));
        var answer = await TakeAsync(file, writer, write, stalled.Token);
        writer.Arriving--;
        if (writer.Ending is null)
        {
            // It may have waited for more than a lease, and the client needs time to send the next.
            table.NoteWriteBack(new Holding(file.Key, write.Grant));
        }

        return answer;
    }

    private SiteWriter? Find(Write write) =>
        _writers.GetValueOrDefault(write.Source.Start) is { } writer && writer.Number == write.Grant ? writer
        : _finished.TryPeek(write.Grant, out writer) && writer.Target.Key == write.Source.Start ? writer
        : null;

    private void Finish(SiteWriter writer)
    {
        _writers.Remove(writer.Target.Key);
        writer.Ending ??= grants.EndAsync(writer.Number);
    }

    private async ValueTask<Message> TakeAsync(CachedFile file, SiteWriter writer, Write write, CancellationToken stalled)
    {
        if (!await WaitToHoldAsync(file, writer, write, stalled))
        {
            return Failure.Unavailable("the edge has no room for the write, since it cannot reach the servers");
        }

        bool isNew = !writer.HasTaken(write.Id);
        if (isNew && writer.Ending is not null)
        {
            return new FsReply(Errno.ENOLCK);
        }

        ulong verifier = isNew ? edge.Held.WriteVerifier : writer.FirstVerifier;
        if (isNew && file.Writer is null)
        {
            // The edge's lock has gone too. Other parts of the same write-back can join this one while it is being logged.
            edge.Node.Run(() => Cache.WriteBack.ResumeAsync(file.Key, writer.Target.Grant, writer.Target.Path, async _ =>
            {
                Hold(file, writer, write);
                await Log.IsLoggedAsync(file.Key);
                return Errno.Ok;
            }));
        }
        else if (isNew)
        {
            Hold(file, writer, write);
        }

        // If the disk has failed, the write is acknowledged only once it has been written back.
        var attributes = file.Stored is null ? file.Pending?.ApplyTo(writer.Target.File) ?? writer.Target.File : file.Attributes;
        if (!await Log.IsLoggedAsync(file.Key))
        {
            writer.HasUnlogged = true;
            if (!await Cache.WriteBack.AwaitFlushAsync(file, stalled) || HasGivenUp)
            {
                return Failure.Unavailable("the edge can neither log the write nor reach the servers");
            }
        }

        return writer.HasUnlogged && edge.Held.LossSince(file.Key, verifier) is { } cause
            ? new FsReply(cause)
            : write.Reply(new Written(attributes, verifier));
    }

    /// <summary>Waits until there is room, and until the edge has either its lock on the file or nothing of the file at all.</summary>
    private async ValueTask<bool> WaitToHoldAsync(CachedFile file, SiteWriter writer, Write write, CancellationToken stalled)
    {
        while (!stalled.IsCancellationRequested && writer.Ending is null && !writer.HasTaken(write.Id))
        {
            bool needsRoom = write.Extents.Count > 0 && !HasGivenUp;
            if (needsRoom && Cache.WriteBack.Bytes > Cache.Options.DirtyBytes)
            {
                await Cache.WriteBack.MakeRoomAsync(stalled);
            }
            else if (needsRoom && Log.Bytes > (2 * Cache.Options.DirtyBytes) + LeastLogBytes)
            {
                Cache.WriteBack.FlushAllSoon();
                using var timer = edge.Node.NewTimer(Log.Trimmed.Pulse);
                timer.Change(Cache.Options.FailoverTimeout, Timeout.InfiniteTimeSpan);
                await Log.Trimmed.Next.UnlessAbandoned(stalled);
            }
            else if (file is { Writer: null } and not { Mode: LockMode.None, GivingBack: null })
            {
                Cache.Locks.GiveBack(file, LockMode.None);
                await Cache.WriteBack.SettleAsync(file, stalled);
            }
            else
            {
                return true;
            }
        }

        return !stalled.IsCancellationRequested;
    }

    private void Hold(CachedFile file, SiteWriter writer, Write write)
    {
        writer.NoteTaken(write.Id);
        writer.FirstVerifier = writer.FirstVerifier == 0 ? edge.Held.WriteVerifier : writer.FirstVerifier;
        writer.Target = writer.Target with { File = file.Stored ?? writer.Target.File };
        Cache.WriteBack.Hold(file, write.Extents, write);
        if (write.Extents.Any(extent => !extent.Bytes.IsEmpty))
        {
            var held = file.Pending!;
            Log.Append(new LoggedWrite(writer.Target, write.Extents, held.ModifyTimeNs, held.ChangeTimeNs, held.SentModifyTimeNs));
        }

        if (write.IsLast)
        {
            _finished.Set(writer.Number, writer);
            Finish(writer);
        }
    }
}
