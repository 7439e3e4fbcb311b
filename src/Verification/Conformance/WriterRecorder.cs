using Bwmms.Protocol;
using Bwmms.Storage;
using static Bwmms.Verification.LockEventKind;

namespace Bwmms.Verification;

/// <summary>Logs the store's side of the locks net: whose X grant each inode has, and the write-backs that are sent and committed.</summary>
internal sealed class WriterRecorder(RunLog<LockEvent> log)
{
    // An X grant is stored before it is sent. Until then, and if it never is, its number belongs to no holder that is followed.
    private readonly Dictionary<ulong, (HolderSession Holder, InodeKey Key)> _grants = [];
    private readonly Dictionary<InodeKey, ulong> _stored = [];
    private readonly Dictionary<(ulong Client, long Sequence), (ulong Grant, bool IsLast)> _writeBacks = [];

    // Grants that an edge has released for now, and under which it may still write back what a stranded client sends it.
    private readonly HashSet<ulong> _outlivingTheirLocks = [];

    public void OnGrant(HolderSession holder, LockGrant grant)
    {
        _grants[grant.Number] = (holder, grant.Key);
        if (_stored.GetValueOrDefault(grant.Key) != grant.Number)
        {
            Add(grant.Number, IsNotWriter);
        }
    }

    public void OnSending(Delivery delivery)
    {
        if (delivery.Message is LockRelease { LeavesWriter: true } release)
        {
            _outlivingTheirLocks.Add(release.Number);
        }

        if (delivery is { Message: FsRequest, Operation: Write { Grant: not 0 and var grant, Id: var id, IsLast: var isLast } })
        {
            _writeBacks[(id.Client, id.Sequence)] = (grant, isLast);

            // An edge that passes it on may do so much later.
            var holder = _grants.GetValueOrDefault(grant).Holder?.Process;
            if (holder == delivery.To.Peer.Process && !_outlivingTheirLocks.Contains(grant))
            {
                Add(grant, isLast ? LastWriteBackSent : WriteBackSent);
            }
            else if (isLast && holder is { IsAlive: false } && holder.Machine == delivery.Sender)
            {
                Add(grant, LastWriteBackSentByNextRun);
            }
        }
    }

    /// <summary>Write-backs come first: a batch has only an inode's last state, and none can follow a change of writer in the same batch.</summary>
    public void OnCommit(WriteBatch batch)
    {
        foreach (var receipt in batch.Receipts)
        {
            if (_writeBacks.Remove((receipt.Client, receipt.Sequence), out var writeBack) && HasSucceeded(receipt))
            {
                Add(writeBack.Grant, writeBack.IsLast ? LastWriteBackStored : WriteBackStored);
            }
        }

        foreach (var row in batch.Inodes.Values)
        {
            if (!row.IsGone && _stored.GetValueOrDefault(row.Key) is var before && before != row.Writer)
            {
                _stored[row.Key] = row.Writer;
                Add(before, IsNotWriter);
            }
        }
    }

    private static bool HasSucceeded(Receipt receipt)
    {
        var reader = new WireReader(receipt.Result);
        return FsReply.Read(ref reader).Errno == Errno.Ok;
    }

    private void Add(ulong grant, LockEventKind kind)
    {
        if (_grants.TryGetValue(grant, out var granted))
        {
            granted.Holder.LookAtLease();
            log.Add(granted.Key, granted.Holder.Party, new(kind));
        }
    }
}
