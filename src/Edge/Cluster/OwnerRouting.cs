using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>
/// Passes a request to the owner of its inode: the edge that the ring gives that inode to. Under locks this only keeps a file in
/// one cache, so reads by key are enough. Under close-to-open no server knows of the writes that the owner's clients hold, so only
/// the owner can give a file's size or order a change after those writes. There, changes and requests by path go to it too.
/// </summary>
internal sealed class OwnerRouting(EdgeServer edge, Func<Operation, ValueTask<Message>> serveHere)
{
    public ValueTask<Message> RouteAsync(Operation operation, Deadline deadline)
    {
        // A client that names a lock or a verifier has come to the edge that gave it.
        if (edge.Peers.Ring.Addresses.Count == 1 || operation is { OwnLocks.Count: > 0 } or Fsync { WriteVerifier: not 0 })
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

        // A change keeps its path, because its id stands for the request as the client sent it.
        var answer = await ServeAtAsync(OwnerOf(byKey), operation.IsChange ? operation : byKey, deadline);
        return !operation.IsChange && PathWalk.MetRemovedInode(PathWalk.Anchor(operation), answer) ? await serveHere(operation) : answer;
    }

    private async ValueTask<Message> ServeAtAsync(string owner, Operation operation, Deadline deadline)
    {
        if (owner == edge.Address)
        {
            return await serveHere(operation);
        }

        // If the owner is silent its copy may still land, so the one that is sent from here is a retry.
        var forward = new Forward(DistrustHint: false, operation.ToRequest());
        return await edge.Peers.CallAsync(owner, forward, deadline.AtMost(deadline.Remaining / 2)) as FsReply
            ?? await serveHere(operation.AsRetry());
    }
}
