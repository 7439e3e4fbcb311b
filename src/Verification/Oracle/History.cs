using System.Collections.Immutable;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>Checks invariant 3 (changes are durable and applied once) and invariant 5 (operations are linearizable, with Linux's results).</summary>
/// <remarks>
/// The simulator knows the order in which changes became durable, so it need not search for a linearization:
/// 1. Each commit is applied to the reference tree, which must then equal the store. Every state of the tree is kept.
/// 2. Every other answer must be right for some state between the operation's start and its reply.
/// 3. The changes that clients have logged are laid over those states. See <see cref="LogHistory"/>.
/// </remarks>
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

    public List<LogHistory> Logs { get; } = [];

    /// <summary>Begins an operation whose answer must be up to date.</summary>
    public Call Begin(Operation operation) => new(WithLiveKey(operation), _states.Count - 1, _space.Now);

    /// <summary>Begins an application's call, which must see every change that has been logged, by its own client or by any other.</summary>
    public Call Begin(Operation operation, LogHistory own) => Begin(operation) with
    {
        Log = own,
        FirstVersion = own.Version,
        OthersLogs = [.. Logs.Where(log => log != own).Select(log => log[log.Version]).Where(held => held is [.., { State: null }])],
    };

    /// <summary>Begins a change that is sent with this id, so that its commit can be recognized.</summary>
    public Call Begin(Operation operation, ulong client, long sequence, LogHistory? log = null) =>
        _changes[(client, sequence)] = Begin(operation) with { Log = operation is ApplyLog ? log : null };

    /// <summary>Begins an operation that a close-to-open site may answer from its cache, and so from an older state.</summary>
    public Call Begin(Operation operation, CloseToOpenSite site, bool isCached) => Begin(operation) with
    {
        FirstState = Math.Max(0, _states.FindLastIndex(tree => tree.Since <= _world.Now - site.OldestAnswer(isCached))),
        Site = site,
        OwnChanges = site.OwnChanges,
    };

    /// <summary>Notes that a cache is about to hold a write to the file. Its write-back is not a call that this history knows.</summary>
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
            // An open has no result to compare. An edge that answers its retry adds the attributes that it has revalidated.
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

    /// <summary>Splits a frozen version's key into the file's key and the version's number.</summary>
    private static Operation WithLiveKey(Operation operation) => operation.Source.Start is { Version: > 0 } frozen && operation.Source.Path.IsEmpty
        ? operation with { Source = operation.Source with { Start = frozen with { Version = 0 } }, Version = frozen.Version }
        : operation;

    private static FsReply Decode(Receipt receipt)
    {
        var reader = new WireReader(receipt.Result);
        return FsReply.Read(ref reader);
    }

    /// <summary>
    /// Two changes can succeed with no commit: an open, which an edge answers itself if the file is already flagged as open, and a renewal by a
    /// client that has no claim.
    /// </summary>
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
        var views = ViewsOf(call);
        var latest = views?[^1].Tree ?? Now;
        bool isGone = latest.Find(operation.Source.Start) is null || (operation.HasTarget && latest.Find(operation.Target.Start) is null);
        if (isGone && (reply.Errno == Errno.ESTALE || operation is Fsync))
        {
            return true;
        }

        NoteMisses(call, reply, views);
        var ownChanges = call.Site is { IsUndisturbed: true } ? call.OwnChanges : [];
        OldestState? stale = call.Site is null ? null : (key, name) => Math.Max(call.FirstState, ownChanges.GetValueOrDefault((key, name)));
        return (views is null ? new Outcomes(_states, operation, reply, call.FirstState, stale).ExplainReply() : Explain(views, operation, reply))
            && ((operation as StatFs)?.ResultOf(reply).Value is not { } space || _space.HasBeen(space.UsedBytes, call.FirstSpace));
    }

    private static bool Explain(IEnumerable<View> views, Operation operation, FsReply reply) =>
        new Outcomes([.. views.Select(view => view.Tree)], operation, reply, firstState: 0).ExplainReply();

    private IEnumerable<View> StatesSince(int first) => _states.Skip(first).Select((tree, i) => new View(tree, first + i));

    /// <summary>The states that a call overlapped, under each version of its client's log. Null if that log was empty throughout.</summary>
    private List<View>? ViewsOf(Call call) =>
        call.Log is { } log && (log.Version > call.FirstVersion || log[call.FirstVersion].Exists(held => !(held.State <= call.FirstState)))
            ? [.. Enumerable.Range(call.FirstVersion, log.Version - call.FirstVersion + 1)
                .SelectMany(version => StatesSince(call.FirstState).Select(view => view.Under(log[version])))]
            : null;

    /// <summary>If an answer has missed any change of another client's log, the log's last change must never be stored.</summary>
    private void NoteMisses(Call call, FsReply reply, List<View>? views)
    {
        foreach (var log in call.OthersLogs)
        {
            if (!Explain((views ?? StatesSince(call.FirstState)).Select(view => view.Under(log)), call.Operation, reply))
            {
                log[^1].MissedBy = Words.For(call.Operation);
                Require(log[^1].State is null, 5, call, $"gave {Words.For(reply)}, and so missed a change that another client had logged");
            }
        }
    }

    private void Play(WriteBatch batch)
    {
        var results = batch.Receipts
            .Select(receipt => (Call: _changes.GetValueOrDefault((receipt.Client, receipt.Sequence)), Reply: Decode(receipt)))
            .Where(result => result.Reply.Errno == Errno.Ok).ToList();

        // A receipt that matches no known call is from a write-back, whose reply has attributes, or from a sweep, whose reply has none.
        int sweeps = results.Count(result => result is (null, { Attributes: null }));
        var changes = results.Where(result => result.Call is not null).Select(result => (Call: result.Call!, result.Reply)).ToList();
        (Commits, Claims.Sweeps) = (Commits + changes.Count, Claims.Sweeps + sweeps);
        foreach (var (call, reply) in changes)
        {
            Require(call.Committed is null, 3, call, "was applied twice");
            Require(!call.WasRefused, 3, call, "was applied after it had been refused");

            var made = call.Operation is ApplyLog written ? written.Log.Select(logged => logged.Made).Where(key => key != default)
                : call.Operation is MakeInode or CreateUnnamed ? [reply.Attributes!.Key]
                : [];
            Require(made.All(_keysUsed.Add), 5, call, "made a key that has been used before");
            call.Committed = reply;
        }

        if (!new BatchPlay(_states, _store, Claims, batch, hasSweep: sweeps > 0, _world.Now).TryPlay(changes))
        {
            _world.Violate($"invariant 5: Linux cannot give what server {batch.Incarnation} committed: "
                + string.Join("; ", changes.Select(change => Words.For(change.Call.Operation))));
            return;
        }

        foreach (var call in changes.Select(change => change.Call).Where(call => call.Operation is ApplyLog))
        {
            call.Log!.NoteStored((ApplyLog)call.Operation, call.State);
            if (batch.Receipts.Count == 1)
            {
                call.Log.CompareRows(call.State, batch);
            }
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

    /// <summary>The state with that index, perhaps with logged changes laid over it.</summary>
    private readonly record struct View(ReferenceTree Tree, int State)
    {
        public View Under(ImmutableList<LogHistory.Held> log) => this with { Tree = LogHistory.Overlay(Tree, State, log) };
    }

    /// <summary>A client's operation, and the oldest states of the tree and of the store's used space that its answer may come from.</summary>
    internal sealed record Call(Operation Operation, int FirstState, int FirstSpace)
    {
        public CloseToOpenSite? Site { get; init; }

        /// <summary>The site's own changes at the moment that the operation began.</summary>
        public ImmutableDictionary<(InodeKey Key, string Name), int> OwnChanges { get; init; } = [];

        /// <summary>The log of the caller, and its version when the operation began.</summary>
        public LogHistory? Log { get; init; }

        public int FirstVersion { get; init; }

        /// <summary>What other clients had logged when the operation began.</summary>
        public IReadOnlyList<ImmutableList<LogHistory.Held>> OthersLogs { get; init; } = [];

        public FsReply? Committed { get; set; }

        /// <summary>The index of the state after this call's commit.</summary>
        public int State { get; set; }

        /// <summary>The inode that this call's commit changed or made.</summary>
        public ReferenceInode? Inode { get; set; }

        public bool WasRefused { get; set; }
    }
}
