using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Requests about the cluster itself. Any server takes them, and asks the others.</summary>
internal sealed class OperatorRequests(Incarnation self)
{
    public ValueTask<Message> ListMembersAsync() => WithMembersAsync(members => Task.FromResult<Message>(new Members(members)));

    public ValueTask<Message> GatherStatusAsync(Deadline deadline) => WithMembersAsync(async members =>
    {
        // Half the time, so that a server that hangs is reported as silent and the answer still arrives.
        var inner = deadline.AtMost(deadline.Remaining / 2);
        var balancer = self.Balancer.QueryAsync(inner);
        var replies = await AskAllAsync(members, new StatusQuery(WholeCluster: false), inner);

        // A dead server's address may be answered by its successor.
        var servers = members.Zip(replies, (member, reply) =>
            new MemberStatus(member, reply is ServerStatus status && status.Incarnation == member.Incarnation ? status : null));
        return new ClusterStatus(await balancer as BalancerStatus, [.. servers]);
    });

    public async ValueTask<Message> DropCachesAsync(bool wholeCluster, Deadline deadline)
    {
        if (wholeCluster)
        {
            return await WithMembersAsync(async members =>
                (await AskAllAsync(members, new DropCaches(WholeCluster: false), deadline)).Find(reply => reply is not Done) ?? new Done());
        }

        await self.EvictIdleAsync(TimeSpan.Zero);
        return await self.Balancer.QueryAsync(deadline) as Failure ?? (Message)new Done();
    }

    private async Task<List<Message>> AskAllAsync(List<MemberAddress> members, Message request, Deadline deadline)
    {
        List<Message> replies = [];
        foreach (var call in members.ConvertAll(member => self.Peers.CallAsync(member.Incarnation, request, deadline).AsTask()))
        {
            replies.Add(await call);
        }

        return replies;
    }

    private async ValueTask<Message> WithMembersAsync(Func<List<MemberAddress>, Task<Message>> answer)
    {
        try
        {
            var roster = await self.Peers.RefreshAsync();
            return await answer([.. roster.Members.Select(member => new MemberAddress(member.Incarnation, member.Address))]);
        }
        catch (StoreException error)
        {
            return Failure.Unavailable(error.Message);
        }
    }
}
