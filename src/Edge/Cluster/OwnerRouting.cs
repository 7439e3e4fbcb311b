using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>
/// Passes a request to the owner of its inode: the edge that the ring gives that inode to. Under locks this only keeps a file in
/// one cache, so reads by key are enough. Under close-to-open no server knows of the writes that the owner's clients hold, so only
/// the owner can give a file's size or order a change after those writes. There, changes and requests by path go to it too.
/// </summary>
internal sealed class OwnerRouting(EdgeServer edge, Func<FsRequest, ValueTask<Message>> serveHere)
{
    public ValueTask<Message> RouteAsync(FsRequest request, Deadline deadline)
    {
        // A client that names a lock or a verifier has come to the edge that gave it.
        if (edge.Peers.Ring.Addresses.Count == 1 || request is not { Keeps.Count: 0, File.WriteVerifier: 0 })
        {
            return serveHere(request);
        }

        if (request is { Source.Path.IsEmpty: true } and ({ IsChange: false } or { Operation: OpCode.Open }))
        {
            return ServeAtAsync(OwnerOf(request), request, deadline);
        }

        bool isAboutOneInode = request is { HasTarget: false, Needs: > LockMode.None } && !PathWalk.StopsAtParent(request.Operation);
        return edge.Options.Ttl is not null && isAboutOneInode && RequestRules.CheckFromClient(request) == Errno.Ok
            ? WalkAndRouteAsync(request, deadline)
            : serveHere(request);
    }

    private string OwnerOf(FsRequest byKey) => edge.Peers.Ring.OwnerOf(byKey.Source.Start);

    private async ValueTask<Message> WalkAndRouteAsync(FsRequest request, Deadline deadline)
    {
        if (await edge.Cache.WalkAsync(request) is not { Errno: Errno.Ok, Request: var byKey })
        {
            return await serveHere(request);
        }

        // A change keeps its path, because its id stands for the request as the client sent it.
        var answer = await ServeAtAsync(OwnerOf(byKey), request.IsChange ? request : byKey, deadline);
        return !request.IsChange && PathWalk.LostItsWay(PathWalk.Anchor(request), answer) ? await serveHere(request) : answer;
    }

    private async ValueTask<Message> ServeAtAsync(string owner, FsRequest request, Deadline deadline)
    {
        if (owner == edge.Address)
        {
            return await serveHere(request);
        }

        // If the owner is silent its copy may still land, so the one that is sent from here is a retry.
        return await edge.Peers.CallAsync(owner, new Forward(DistrustHint: false, request), deadline.AtMost(deadline.Remaining / 2)) as FsReply
            ?? await serveHere(request.AsRetry());
    }
}
