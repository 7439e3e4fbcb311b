using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>The oldest state from which a close-to-open site may answer about a name in a directory or, with no name, about an inode.</summary>
internal delegate int OldestState(InodeKey key, string name);

/// <summary>Every result that a request can have, given the states that it may have seen.</summary>
internal sealed class Outcomes(List<ReferenceTree> states, FsRequest request, FsReply reply, int firstState, OldestState? stale = null)
{
    /// <summary>Those that explain the reply, if the last step came in <paramref name="lastStepFrom"/> or later.</summary>
    public IEnumerable<Expected> Explaining(int lastStepFrom = 0) => All(lastStepFrom).Where(expected => expected.Explains(request, reply));

    /// <summary>A close-to-open site applies its own changes to an old listing, so there each name may be of another state.</summary>
    public bool ExplainReply() => stale is not null && request.Operation == OpCode.ReadDirectory && reply.Errno == Errno.Ok
        ? All(0).Any(expected => expected.Inode?.Key == reply.Attributes!.Key) && ExplainEachName(reply.Attributes!.Key, stale)
        : Explaining().Any();

    private IEnumerable<Expected> All(int lastStepFrom)
    {
        bool namesSource = request.Operation is >= OpCode.Create and <= OpCode.Rename and not OpCode.Link;
        return
            from source in new ReferenceWalk(states, namesSource, request.Has(RequestFlags.Follow), stale).From(request.Source, firstState)
            from target in source.Errno == Errno.Ok && request.HasTarget
                ? new ReferenceWalk(states, stopsAtParent: true, followsLast: false, stale).From(request.Target, source.State)
                : [source]
            from tree in states.Skip(stale?.Invoke(source.Key, "") ?? Math.Max(target.State, lastStepFrom))
            let expected = target.Errno != Errno.Ok ? target.Errno : ReferenceOperations.Run(tree, request, source, target, reply)
            where expected is not null
            select expected.Value;
    }

    private bool ExplainEachName(InodeKey directory, OldestState oldest)
    {
        var listed = reply.Entries.ToDictionary(entry => Encoding.UTF8.GetString(entry.Name.Span), entry => entry.Key);
        return Since(firstState).SelectMany(inode => inode.Names.Keys).Union(listed.Keys)
            .All(name => Since(oldest(directory, name)).Any(inode => inode.Names.GetValueOrDefault(name) == listed.GetValueOrDefault(name)));

        IEnumerable<ReferenceInode> Since(int state) => states.Skip(state).Select(tree => tree.Find(directory)).OfType<ReferenceInode>();
    }
}
