using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// The index of the oldest state from which a close-to-open site may answer about a name in a directory. An empty name stands for the inode itself.
/// </summary>
internal delegate int OldestState(InodeKey key, string name);

/// <summary>Every result that an operation can have, given the states that it may have seen.</summary>
internal sealed class Outcomes(List<ReferenceTree> states, Operation operation, FsReply reply, int firstState, OldestState? stale = null)
{
    /// <summary>The outcomes that match the reply, and whose last step ran in state <paramref name="lastStepFrom"/> or later.</summary>
    public IEnumerable<Expected> Explaining(int lastStepFrom = 0) => All(lastStepFrom).Where(expected => expected.Explains(operation, reply));

    /// <summary>
    /// Whether any outcome matches the reply. A close-to-open site applies its own changes to an old listing, so there each name of a listing
    /// may come from a different state.
    /// </summary>
    public bool ExplainReply() => stale is not null && (operation as ReadDir)?.ResultOf(reply).Value is { } page
        ? All(0).Any(expected => expected.Inode?.Key == page.Directory.Key) && ExplainEachName(page, stale)
        : Explaining().Any();

    private IEnumerable<Expected> All(int lastStepFrom)
    {
        bool namesSource = operation is MakeInode or Unlink or RmDir or Rename;
        return
            from source in new ReferenceWalk(states, namesSource, operation.FollowsLink, stale).From(operation.Source, firstState)
            from target in source.Errno == Errno.Ok && operation.HasTarget
                ? new ReferenceWalk(states, stopsAtParent: true, followsLast: false, stale).From(operation.Target, source.State)
                : [source]
            from tree in states.Skip(stale?.Invoke(source.Key, "") ?? Math.Max(target.State, lastStepFrom))
            let expected = target.Errno != Errno.Ok ? target.Errno : ReferenceOperations.Run(tree, operation, source, target, reply)
            where expected is not null
            select expected.Value;
    }

    private bool ExplainEachName(DirectoryPage page, OldestState oldest)
    {
        var directory = page.Directory.Key;
        var listed = page.Entries.ToDictionary(entry => Encoding.UTF8.GetString(entry.Name.Span), entry => entry.Key);
        return Since(firstState).SelectMany(inode => inode.Names.Keys).Union(listed.Keys)
            .All(name => Since(oldest(directory, name)).Any(inode => inode.Names.GetValueOrDefault(name) == listed.GetValueOrDefault(name)));

        IEnumerable<ReferenceInode> Since(int state) => states.Skip(state).Select(tree => tree.Find(directory)).OfType<ReferenceInode>();
    }
}
