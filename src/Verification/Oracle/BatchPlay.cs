using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>
/// Applies one committed batch to the reference model. It adds one state for each change, and searches for a choice of outcomes whose last
/// state equals the store.
/// </summary>
internal sealed class BatchPlay(List<ReferenceTree> states, MemoryStore store, ClaimAudit claims, WriteBatch batch, bool hasSweep, TimeSpan time)
{
    private ReferenceTree Now => states[^1];

    /// <summary>
    /// Tries each possible outcome of the first change, and backtracks. A path that raced with a rename may have led to either directory, and
    /// only the store shows which.
    /// </summary>
    public bool TryPlay(List<(History.Call Call, FsReply Reply)> changes)
    {
        if (changes is not [var (call, reply), .. var rest])
        {
            return TryFinish();
        }

        int count = states.Count;
        foreach (var outcome in new Outcomes(states, call.Operation, reply, call.FirstState).Explaining(lastStepFrom: count - 1).ToList())
        {
            Add(outcome.After!);
            (call.State, call.Inode) = (count, outcome.Inode);
            if (TryPlay(rest))
            {
                return true;
            }

            states.RemoveAt(count);
        }

        // A sweep in the same batch may have run before this lock was set, and ended other clients' locks on the file.
        var file = hasSweep && call.Operation is SetLk ? Now.Find(call.Operation.Source.Start) : null;
        foreach (ulong client in file?.Locks.Clients.Where(client => claims.MayExpire(file.Key, client)) ?? [])
        {
            Add(Now.With(file! with { Locks = file.Locks.Without(client) }));
            if (TryPlay(changes))
            {
                claims.LocksEnded(file.Key, client);
                return true;
            }

            states.RemoveAt(count);
        }

        return false;
    }

    /// <summary>
    /// Compares the last state with the store. No operation says which orphans and locks a batch ends, so this reads them from the batch, and
    /// <see cref="ClaimAudit"/> checks that each was allowed to end.
    /// </summary>
    private bool TryFinish()
    {
        var written = batch.Inodes.Values.Select(row => (Row: row, Inode: Now.Find(row.Key))).ToList();
        var gone = written.Where(one => one is { Row.IsGone: true, Inode.IsOrphan: true }).Select(one => one.Row.Key).ToList();
        var expired = (
            from one in written
            where hasSweep && one is { Row.IsGone: false, Inode: not null }
            from client in one.Inode!.Locks.Clients.Except(Extras.Of(one.Row).Locks.Select(held => held.Client))
            select (one.Row.Key, Client: client)).ToList();
        var after = expired.Aggregate(
            gone.Aggregate(Now, (tree, file) => tree.Without(file)),
            (tree, ended) => tree.With(tree.Inodes[ended.Key] with { Locks = tree.Inodes[ended.Key].Locks.Without(ended.Client) }));
        if (!StoreComparison.AreEqual(after, store, batch))
        {
            return false;
        }

        if (gone.Count + expired.Count > 0)
        {
            Add(after);
        }

        gone.ForEach(claims.FileEnded);
        expired.ForEach(ended => claims.LocksEnded(ended.Key, ended.Client));
        written.FindAll(one => one is { Row.IsGone: false, Inode.IsOrphan: true }).ForEach(one => claims.NoteOrphan(one.Row.Key));
        return true;
    }

    private void Add(ReferenceTree tree) => states.Add(tree with { Since = time });
}
