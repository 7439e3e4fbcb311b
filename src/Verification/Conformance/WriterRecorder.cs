using Bwmms.Protocol;
using Bwmms.Storage;
using static Bwmms.Verification.LockEventKind;

namespace Bwmms.Verification;

/// <summary>Logs the store's side of the locks net: whose X grant each inode has, and the write-backs that are sent and committed.</summary>
/// <param name="log">Where the events go.</param>
/// <param name="inherited">Called with the lock on each inode that a holder makes in its change log.</param>
internal sealed class WriterRecorder(RunLog<LockEvent> log, Action<HolderSession, Holding> inherited)
{
    // An X grant is stored before it is sent. Until then, and if it never is, its number belongs to no holder that is followed.
    private readonly Dictionary<Holding, HolderSession> _grants = [];
    private readonly Dictionary<InodeKey, ulong> _stored = [];

    // What each write-back in flight means for each of its inodes, if it is stored.
    private readonly Dictionary<(ulong Client, long Sequence), List<(Holding Grant, LockEventKind Kind)>> _writeBacks = [];

    // Grants that an edge has released for now, and under which it may still write back what a stranded client sends it.
    private readonly HashSet<ulong> _outlivingTheirLocks = [];

    public void OnGrant(HolderSession holder, LockGrant grant)
    {
        _grants[new Holding(grant.Key, grant.Number)] = holder;
        if (_stored.GetValueOrDefault(grant.Key) != grant.Number)
        {
            Add(new Holding(grant.Key, grant.Number), IsNotWriter);
        }
    }

    public void OnSending(Delivery delivery)
    {
        if (delivery.Message is LockRelease { LeavesWriter: true } release)
        {
            _outlivingTheirLocks.Add(release.Number);
        }

        if (delivery is { Message: FsRequest, Operation: { WritesBackUnder: { } first } writeBack })
        {
            var events = _writeBacks[(writeBack.Id.Client, writeBack.Id.Sequence)] = [];
            foreach (var grant in (writeBack as ApplyLog)?.Grants ?? [first])
            {
                OnWriteBack(delivery, grant, isLast: writeBack is Write { IsLast: true });
                events.Add((grant, writeBack is Write { IsLast: true } ? LastWriteBackStored : WriteBackStored));
            }

            foreach (var logged in (writeBack as ApplyLog)?.Log.Where(logged => logged.Made != default) ?? [])
            {
                var directory = events.Find(earlier => earlier.Grant.Key == logged.Change.Source.Start).Grant;
                OnCreation(directory, directory with { Key = logged.Made });
                events.Add((directory with { Key = logged.Made }, CreationStored));
            }
        }
    }

    /// <summary>Write-backs come first: a batch has only an inode's last state, and none can follow a change of writer in the same batch.</summary>
    public void OnCommit(WriteBatch batch)
    {
        foreach (var receipt in batch.Receipts)
        {
            if (_writeBacks.Remove((receipt.Client, receipt.Sequence), out var events) && HasSucceeded(receipt))
            {
                events.ForEach(stored => Add(stored.Grant, stored.Kind));
                events.FindAll(stored => stored.Kind == CreationStored).ForEach(made => _stored[made.Grant.Key] = made.Grant.Grant);
            }
        }

        foreach (var row in batch.Inodes.Values)
        {
            if (!row.IsGone && _stored.GetValueOrDefault(row.Key) is var before && before != row.Writer)
            {
                _stored[row.Key] = row.Writer;
                Add(new Holding(row.Key, before), IsNotWriter);
            }
        }
    }

    private static bool HasSucceeded(Receipt receipt)
    {
        var reader = new WireReader(receipt.Result);
        return FsReply.Read(ref reader).Errno == Errno.Ok;
    }

    private void OnWriteBack(Delivery delivery, Holding grant, bool isLast)
    {
        // An edge that passes it on may do so much later.
        var holder = _grants.GetValueOrDefault(grant)?.Process;
        if (holder == delivery.To.Peer.Process && !_outlivingTheirLocks.Contains(grant.Grant))
        {
            Add(grant, isLast ? LastWriteBackSent : WriteBackSent);
        }
        else if (isLast && holder is { IsAlive: false } && holder.Machine == delivery.Sender)
        {
            Add(grant, LastWriteBackSentByNextRun);
        }
    }

    private void OnCreation(Holding directory, Holding made)
    {
        if (_grants.TryGetValue(directory, out var holder) && _grants.TryAdd(made, holder))
        {
            inherited(holder, made);
            Add(made, CreationSent);
        }
    }

    private void Add(Holding grant, LockEventKind kind)
    {
        if (_grants.TryGetValue(grant, out var holder))
        {
            holder.LookAtLease();
            log.Add(grant.Key, holder.Party, new(kind));
        }
    }
}
