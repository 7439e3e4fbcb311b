using System.Collections.Immutable;
using Bwmms.Client;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>Follows one client's change log, and checks what <see cref="Durability.Sync"/> promises.</summary>
/// <remarks>
/// 1. Each logged change is one that Linux would have made, on the stored tree with the client's earlier changes laid over it.
/// 2. The store takes the changes in order, once, and comes to the attributes that the client gave. So a crash leaves a prefix.
/// 3. A change that another client has missed is never stored. <see cref="History"/> finds those.
/// 4. A sync succeeds only if every earlier change has been stored, or an earlier sync has reported its loss.
/// </remarks>
internal sealed class LogHistory
{
    private readonly SimWorld _world;
    private readonly History _history;
    private readonly ChangeLog _log;
    private readonly string _client;
    private readonly List<Held> _all = [];

    // The changes that the client showed and the store did not have, after each append or loss.
    private readonly List<ImmutableList<Held>> _versions = [[]];

    public LogHistory(SimWorld world, History history, ChangeLog log, string client)
    {
        (_world, _history, _log, _client) = (world, history, log, client);
        log.Appended = Append;
    }

    public int Count => _all.Count;

    public int Lost => _all.Count(IsLost);

    /// <summary>The index of the log's present version.</summary>
    public int Version
    {
        get
        {
            if (_versions[^1].Exists(IsLost))
            {
                _versions.Add(_versions[^1].RemoveAll(IsLost));
            }

            return _versions.Count - 1;
        }
    }

    public ImmutableList<Held> this[int version] => _versions[version];

    /// <summary>Lays over the tree, which is the state with that index, those of the changes that it does not have yet.</summary>
    public static ReferenceTree Overlay(ReferenceTree tree, int state, ImmutableList<Held> changes)
    {
        // A change fails here only if another client has come in its way, and then the rest of the log is lost too.
        foreach (var held in changes.Where(held => !(held.State <= state)))
        {
            if (ReferenceOperations.Apply(tree, held.Entry.Change) is not { } after)
            {
                break;
            }

            tree = after;
        }

        return tree;
    }

    /// <summary>Notes that the store has taken a write-back, which has led to the state with that index.</summary>
    public void NoteStored(ApplyLog written, int state)
    {
        int first = _all.FindLastIndex(held => ReferenceEquals(held.Entry.Change.Change, written.Log[0].Change));
        var stored = _all.GetRange(first, written.Log.Count);
        Require(stored.Select(held => held.Entry.Change).SequenceEqual(written.Log), "a write-back has its changes out of order");
        Require(_all.Take(first).All(held => held.State is not null || IsLost(held)), "a change has been stored before an earlier one");
        foreach (var held in stored)
        {
            held.State = state;
            Require(held.MissedBy is null, $"{Words.For(held.Entry.Change.Change)} has been stored after {held.MissedBy} had missed it");
        }
    }

    /// <summary>Compares the rows of a batch that has only this write-back with what the client has shown of them.</summary>
    public void CompareRows(int state, WriteBatch batch)
    {
        var shown = _all.Where(held => held.State == state).SelectMany(held => held.Entry.Inodes, (_, inode) => inode.After);
        foreach (var after in shown.Reverse().DistinctBy(inode => inode.Key))
        {
            var stored = batch.Inodes[after.Key.Ino].ToAttributes();
            Require(stored with { SparseBytes = null, HasExtras = false } == after with { SparseBytes = null, HasExtras = false },
                $"it has shown {after}, and the store has {stored}");
        }
    }

    /// <summary>Notes the end of a sync that began when the log had had that many changes.</summary>
    public void EndSync(int count, Errno errno)
    {
        foreach (var held in _all.Where(held => held is { State: null, IsReported: false }))
        {
            held.IsReported = errno is Errno.EIO or Errno.ENOSPC && IsLost(held);
            Require(errno != Errno.Ok || held.Entry.Number > count, $"a sync has succeeded without {Words.For(held.Entry.Change.Change)}");
        }
    }

    private bool IsLost(Held held) => held.State is null && held.Entry.Number <= _log.SettledNumber;

    private void Append(LogEntry entry)
    {
        var earlier = this[Version].RemoveAll(held => held.State is not null);
        var after = ReferenceOperations.Apply(Overlay(_history.Now, int.MaxValue, earlier), entry.Change);
        Require(
            after is not null && entry.Inodes.All(inode => after.Find(inode.File.Key)?.Fits(inode.After) ?? inode.After.LinkCount == 0),
            $"Linux would not give its result for {Words.For(entry.Change.Change)}");
        _all.Add(new Held(entry));
        _versions.Add(earlier.Add(_all[^1]));
        _world.Log($"{_client} has logged {Words.For(entry.Change.Change)}{(entry.Change.Made == default ? "" : $" as {entry.Change.Made}")}");
    }

    private void Require(bool holds, string problem)
    {
        if (!holds)
        {
            _world.Violate($"change log of {_client}: {problem}");
        }
    }

    internal sealed class Held(LogEntry entry)
    {
        public LogEntry Entry => entry;

        /// <summary>The index of the first state that has it.</summary>
        public int? State { get; set; }

        /// <summary>An operation that began after this change had returned, and that has missed it or an earlier one.</summary>
        public string? MissedBy { get; set; }

        /// <summary>A sync has reported its loss.</summary>
        public bool IsReported { get; set; }
    }
}
