using System.Collections.Immutable;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>
/// Invariants 3 and 5. A simulator knows the order in which changes became durable, so it need not search for a
/// linearization: it plays each commit on the reference tree, which must then equal the store, and demands that every
/// other answer is right for a state between its request and its reply.
/// </summary>
internal sealed class History
{
    private readonly SimWorld _world;
    private readonly MemoryStore _store;
    private readonly SpaceHistory _space;
    private readonly List<ReferenceTree> _states = [ReferenceTree.Empty];
    private readonly Dictionary<(ulong Client, long Sequence), Call> _changes = [];
    private readonly HashSet<InodeKey> _keysUsed = [];

    public History(SimWorld world, MemoryStore store, Replication replication)
    {
        (_world, _store, _space, Claims) = (world, store, new SpaceHistory(store, replication), new ClaimAudit(world));
        store.Applied += Play;
    }

    public ReferenceTree Now => _states[^1];

    public int Commits { get; private set; }

    public ClaimAudit Claims { get; }

    /// <summary>For a request whose answer must be up to date.</summary>
    public Call Begin(Operation operation) => new(WithLiveKey(operation), _states.Count - 1, _space.Now);

    /// <summary>For a change that is sent with this id.</summary>
    public Call Begin(Operation operation, ulong client, long sequence) => _changes[(client, sequence)] = Begin(operation);

    /// <summary>For a request that a close-to-open site may answer from what it has cached.</summary>
    public Call Begin(Operation operation, CloseToOpenSite site, bool isCached) => Begin(operation) with
    {
        FirstState = Math.Max(0, _states.FindLastIndex(tree => tree.Since <= _world.Now - site.OldestAnswer(isCached))),
        Site = site,
        OwnChanges = site.OwnChanges,
    };

    /// <summary>A cache is about to hold a write to the file, which will reach the store under no request that is known here.</summary>
    public void NoteHeldWrite(InodeKey file)
    {
        if (Now.Find(file) is { Kind: InodeKind.File, HasHeldWrites: false } inode)
        {
            _states.Add(Now.With(inode with { HasHeldWrites = true }) with { Since = _world.Now });
        }
    }

    public void End(Call call, FsReply reply)
    {
        var operation = call.Operation;
        call.WasRefused = reply.Errno != Errno.Ok;
        if (call.Committed is { } committed)
        {
            // An open has no result. An edge that answers its retry adds the attributes that it has checked.
            bool isSame = operation is Open || (reply.Attributes == committed.Attributes
                && (operation is not CreateVersion create || create.ResultOf(reply) == create.ResultOf(committed)));
            Require(reply.Errno == Errno.Ok && isSame, 3, call, $"was applied, but gave {Words.For(reply)}");
        }
        else if (operation.IsChange && reply.Errno is Errno.Ok or Errno.ENOSPC)
        {
            Require(reply.Errno != Errno.Ok || NeedsNoCommit(call), 3, call, "was acknowledged before it was durable");
        }
        else if (!Fits(call, reply))
        {
            Require(false, 5, call,
                $"gave {Words.For(reply)}, which fits none of the {_states.Count - call.FirstState} states that it overlapped");
        }
    }

    /// <summary>A frozen version's key is its file's, with the version's number.</summary>
    private static Operation WithLiveKey(Operation operation) => operation.Source.Start is { Version: > 0 } frozen && operation.Source.Path.IsEmpty
        ? operation with { Source = operation.Source with { Start = frozen with { Version = 0 } }, Version = frozen.Version }
        : operation;

    private static FsReply Decode(Receipt receipt)
    {
        var reader = new WireReader(receipt.Result);
        return FsReply.Read(ref reader);
    }

    /// <summary>An open, which an edge answers itself if the file is already marked as open; or a renewal with nothing to renew.</summary>
    private bool NeedsNoCommit(Call call)
    {
        var operation = call.Operation;
        var files = _states.Skip(call.FirstState).Select(tree => tree.Find(operation.Source.Start)).OfType<ReferenceInode>();
        return operation is Open ? files.Any()
            : operation is RenewClaims renewal && files.Any(file => !file.IsOrphan && !file.Locks.Clients.Contains(renewal.Client));
    }

    private bool Fits(Call call, FsReply reply)
    {
        var operation = call.Operation;
        bool isGone = Now.Find(operation.Source.Start) is null || (operation.HasTarget && Now.Find(operation.Target.Start) is null);
        if (isGone && (reply.Errno == Errno.ESTALE || operation is Fsync))
        {
            return true;
        }

        var ownChanges = call.Site is { IsUndisturbed: true } ? call.OwnChanges : [];
        OldestState? stale = call.Site is null ? null : (key, name) => Math.Max(call.FirstState, ownChanges.GetValueOrDefault((key, name)));
        return new Outcomes(_states, operation, reply, call.FirstState, stale).ExplainReply()
            && ((operation as StatFs)?.ResultOf(reply).Value is not { } space || _space.HasBeen(space.UsedBytes, call.FirstSpace));
    }

    private void Play(WriteBatch batch)
    {
        var results = batch.Receipts
            .Select(receipt => (Call: _changes.GetValueOrDefault((receipt.Client, receipt.Sequence)), Reply: Decode(receipt)))
            .Where(result => result.Reply.Errno == Errno.Ok).ToList();

        // What no client has sent is a write-back, whose reply has attributes, or a sweep.
        int sweeps = results.Count(result => result is (null, { Attributes: null }));
        var changes = results.Where(result => result.Call is not null).Select(result => (Call: result.Call!, result.Reply)).ToList();
        (Commits, Claims.Sweeps) = (Commits + changes.Count, Claims.Sweeps + sweeps);
        foreach (var (call, reply) in changes)
        {
            Require(call.Committed is null, 3, call, "was applied twice");
            Require(!call.WasRefused, 3, call, "was applied after it had been refused");

            Require(call.Operation is not MakeInode || _keysUsed.Add(reply.Attributes!.Key), 5, call, "made a key that has been used before");
            call.Committed = reply;
        }

        if (!new BatchPlay(_states, _store, Claims, batch, hasSweep: sweeps > 0, _world.Now).TryPlay(changes))
        {
            _world.Violate($"invariant 5: Linux cannot give what server {batch.Incarnation} committed: "
                + string.Join("; ", changes.Select(change => Words.For(change.Call.Operation))));
            return;
        }

        changes.FindAll(change => change.Call.Inode is not null)
            .ForEach(change => Claims.NoteCommit(change.Call.Operation, change.Call.Inode!));
    }

    private void Require(bool holds, int invariant, Call call, string problem)
    {
        if (!holds)
        {
            _world.Violate($"invariant {invariant}: {Words.For(call.Operation)} {problem}");
        }
    }

    /// <summary>A client's request, and the oldest states of the tree and of the store's room that its answer may be from.</summary>
    internal sealed record Call(Operation Operation, int FirstState, int FirstSpace)
    {
        public CloseToOpenSite? Site { get; init; }

        /// <summary>The site's, when the request was made.</summary>
        public ImmutableDictionary<(InodeKey Key, string Name), int> OwnChanges { get; init; } = [];

        public FsReply? Committed { get; set; }

        /// <summary>The state that its commit led to.</summary>
        public int State { get; set; }

        /// <summary>The inode that its commit changed or made.</summary>
        public ReferenceInode? Inode { get; set; }

        public bool WasRefused { get; set; }
    }
}
