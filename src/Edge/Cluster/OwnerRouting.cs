using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>Passes an operation to the owner of its inode, which is the edge that the ring assigns the inode to.</summary>
/// <remarks>
/// Under locks this only keeps each file in one cache, so it is enough to pass on reads by key.
///
/// Under close-to-open no server knows of the writes that the owner's clients hold. Only the owner can give the file's true size, or order a
/// change after those writes. So changes, and operations by path, are passed on too.
/// </remarks>
internal sealed class OwnerRouting(EdgeServer edge, Func<Operation, ValueTask<Message>> serveHere)
{
    public ValueTask<Message> RouteAsync(Operation operation, Deadline deadline)
    {
        // A client that names a lock, a grant or a write verifier has come to the edge that gave it, and only that edge knows it.
        if (edge.Peers.Ring.Addresses.Count == 1 || operation is { OwnLocks.Count: > 0 } or Fsync { WriteVerifier: not 0 }
            || (operation is Write write && edge.Site.Writers.Has(write)))
        {
            return serveHere(operation);
        }

        if (operation is { Source.Path.IsEmpty: true } and ({ IsChange: false } or Open))
        {
            return ServeAtAsync(OwnerOf(operation), operation, deadline);
        }

        bool isAboutOneInode = operation is { HasTarget: false, StopsAtParent: false, Needs: > LockMode.None };
        return edge.Options.Ttl is not null && isAboutOneInode && operation.CheckFromClient() == Errno.Ok
            ? WalkAndRouteAsync(operation, deadline)
            : serveHere(operation);
    }

    private string OwnerOf(Operation byKey) => edge.Peers.Ring.OwnerOf(byKey.Source.Start);

    private async ValueTask<Message> WalkAndRouteAsync(Operation operation, Deadline deadline)
    {
        if (await edge.Cache.WalkAsync(operation) is not { Errno: Errno.Ok, Operation: var byKey })
        {
            return await serveHere(operation);
        }

        // A change is passed on with its path, because its id stands for the operation as the client sent it.
        var answer = await ServeAtAsync(OwnerOf(byKey), operation.IsChange ? operation : byKey, deadline);
        return !operation.IsChange && PathWalk.MetRemovedInode(PathWalk.Anchor(operation), answer) ? await serveHere(operation) : answer;
    }

    private async ValueTask<Message> ServeAtAsync(string owner, Operation operation, Deadline deadline)
    {
        if (owner == edge.Address)
        {
            return await serveHere(operation);
        }

        // If the owner does not answer, it may still apply the change. So this edge then serves the operation as a retry.
        var forward = new Forward(DistrustHint: false, operation.ToRequest());
        var answer = await edge.Peers.CallAsync(owner, forward, deadline.AtMost(deadline.Remaining / 2));
        return answer is FsReply or Failure { Writer: not null } ? answer : await serveHere(operation.AsRetry());
    }
}
