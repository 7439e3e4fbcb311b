using Bwmms.MdtCache;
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
    private readonly List<ReferenceTree> _states = [ReferenceTree.Empty];
    private readonly Dictionary<(ulong Client, long Sequence), Operation> _changes = [];
    private readonly HashSet<InodeKey> _keysUsed = [];

    public History(SimWorld world, MemoryStore store)
    {
        (_world, _store) = (world, store);
        store.Applied += Play;
    }

    public ReferenceTree Now => _states[^1];

    public int Commits => _states.Count - 1;

    /// <summary>Names and attributes. <see cref="ContentHistory"/> has the contents.</summary>
    public static bool Covers(FsRequest request) => request.Operation <= FsOperation.Rename;

    public Operation Begin(FsRequest request) => new(request, Commits);

    /// <summary>For a change that is sent with this id.</summary>
    public Operation Begin(FsRequest request, ulong client, long sequence) => _changes[(client, sequence)] = Begin(request);

    public void End(Operation operation, FsReply reply)
    {
        var request = operation.Request;
        operation.WasRefused = reply.Errno != Errno.Ok;
        if (operation.Committed is { } committed)
        {
            Require(reply.Errno == Errno.Ok && reply.Attributes == committed.Attributes, 3, operation, $"was applied, but gave {Words.For(reply)}");
        }
        else if (request.IsChange && reply.Errno is Errno.Ok or Errno.ENOSPC)
        {
            Require(reply.Errno != Errno.Ok, 3, operation, "was acknowledged before it was durable");
        }
        else
        {
            bool isStale = Now.Find(request.Source.Start) is null || (request.HasTarget && Now.Find(request.Target.Start) is null);
            bool fits = reply.Errno == Errno.ESTALE ? isStale : Outcomes(_states, operation, reply, firstState: 0).Any();
            Require(fits, 5, operation,
                $"gave {Words.For(reply)}, which fits none of the {Commits - operation.FirstState + 1} states that it overlapped");
        }
    }

    /// <summary>The results that explain a reply, if the operation's last step came in <paramref name="firstState"/> or later.</summary>
    private static IEnumerable<Expected> Outcomes(List<ReferenceTree> states, Operation operation, FsReply reply, int firstState)
    {
        var request = operation.Request;
        bool namesSource = request.Operation >= FsOperation.Create && request.Operation != FsOperation.Link;
        return
            from source in new ReferenceWalk(states, namesSource, request.Has(RequestFlags.Follow)).From(request.Source, operation.FirstState)
            from target in source.Errno == Errno.Ok && request.HasTarget
                ? new ReferenceWalk(states, stopsAtParent: true, followsLast: false).From(request.Target, source.State)
                : [source]
            from tree in states.Skip(Math.Max(target.State, firstState))
            let expected = target.Errno != Errno.Ok ? target.Errno : ReferenceOperations.Run(tree, request, source, target, reply)
            where expected?.Explains(request, reply) == true
            select expected!.Value;
    }

    private static FsReply Decode(Receipt receipt)
    {
        var reader = new WireReader(receipt.Result);
        return FsReply.Read(ref reader);
    }

    private void Play(WriteBatch batch)
    {
        var changes = batch.Receipts.Where(receipt => _changes.ContainsKey((receipt.Client, receipt.Sequence)))
            .Select(receipt => (Operation: _changes[(receipt.Client, receipt.Sequence)], Reply: Decode(receipt)))
            .Where(change => change.Reply.Errno == Errno.Ok).ToList();
        foreach (var (operation, reply) in changes)
        {
            Require(operation.Committed is null, 3, operation, "was applied twice");
            Require(!operation.WasRefused, 3, operation, "was applied after it had been refused");
            bool makesInode = operation.Request.Operation is FsOperation.Create or FsOperation.MakeDirectory or FsOperation.Symlink;
            Require(!makesInode || _keysUsed.Add(reply.Attributes!.Key), 5, operation, "made a key that has been used before");
            operation.Committed = reply;
        }

        if (!TryPlay(changes))
        {
            _world.Violate($"invariant 5: Linux cannot give what server {batch.Incarnation} committed: "
                + string.Join("; ", changes.Select(change => Words.For(change.Operation.Request))));
        }
    }

    /// <summary>A path that raced a rename may have led to either directory, so the store decides between them.</summary>
    private bool TryPlay(List<(Operation Operation, FsReply Reply)> changes)
    {
        if (changes is not [var (operation, reply), .. var rest])
        {
            return Now.IsWhatIsIn(_store);
        }

        foreach (var outcome in Outcomes(_states, operation, reply, Commits).ToList())
        {
            _states.Add(outcome.After!);
            if (TryPlay(rest))
            {
                return true;
            }

            _states.RemoveAt(Commits);
        }

        return false;
    }

    private void Require(bool holds, int invariant, Operation operation, string problem)
    {
        if (!holds)
        {
            _world.Violate($"invariant {invariant}: {Words.For(operation.Request)} {problem}");
        }
    }

    /// <summary>A client's request, and the state of the tree when it was made.</summary>
    internal sealed record Operation(FsRequest Request, int FirstState)
    {
        public FsReply? Committed { get; set; }

        public bool WasRefused { get; set; }
    }
}
