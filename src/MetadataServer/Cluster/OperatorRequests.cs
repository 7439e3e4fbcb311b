using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Serves an operator's requests about the cluster. Any server accepts them, and asks the other servers as needed.</summary>
internal sealed class OperatorRequests(Incarnation self)
{
    public ValueTask<Message> ListMembersAsync() =>
        WithMembersAsync(members => Task.FromResult<Message>(new Members(members, (uint)self.Peers.Roster!.ShortestLease.TotalMilliseconds)));

    public ValueTask<Message> GatherStatusAsync(Deadline deadline) => WithMembersAsync(async members =>
    {
        // The servers get half the time, so that a hung server is reported as silent before the operator's own deadline.
        var inner = deadline.AtMost(deadline.Remaining / 2);
        var balancer = self.Balancer.QueryAsync(inner);
        var replies = await AskAllAsync(members, new StatusQuery(WholeCluster: false), inner);

        // Check the incarnation: a new server may be answering at a dead server's address.
        var servers = members.Zip(replies, (member, reply) =>
            new MemberStatus(member, reply is ServerStatus status && status.Incarnation == member.Incarnation ? status : null));
        return new ClusterStatus(await balancer as BalancerStatus, [.. servers])
        {
            Pins = [.. self.Peers.Roster!.Pins.Select(pin => new Pin(pin.Key, pin.Address, pin.Path))],
        };
    });

    public async ValueTask<Message> DropCachesAsync(bool wholeCluster, Deadline deadline)
    {
        if (wholeCluster)
        {
            return await WithMembersAsync(async members =>
                (await AskAllAsync(members, new DropCaches(WholeCluster: false), deadline)).Find(reply => reply is not Done) ?? new Done());
        }

        self.Replicas.EvictIdle(TimeSpan.Zero);
        await self.NameLocks.RevokeAllAsync();
        await self.EvictIdleAsync(TimeSpan.Zero);
        self.Balancer.Meter?.Restart();
        return await self.Balancer.QueryAsync(deadline) as Failure ?? (Message)new Done();
    }

    public ValueTask<Message> SteerAsync(Steer steer, Deadline deadline) => WithMembersAsync(async members =>
    {
        if (steer.Incarnation == self.Id)
        {
            self.Steering.Capacity = (int)Math.Min(steer.Capacity ?? (uint)self.Steering.Capacity, int.MaxValue);
            self.Steering.IsDraining = steer.Drain ?? self.Steering.IsDraining;
            self.Balancer.SetDraining(self.Steering.IsDraining);
            return new Done();
        }

        // Refuse if a newer server has the named server's address. That server would receive the request, see that it is not the one
        // named, and forward it to itself for ever.
        var named = members.Find(member => member.Incarnation == steer.Incarnation);
        return named == default || members.Exists(member => member.Address == named.Address && member.Incarnation > named.Incarnation)
            ? new Failure(FailureCode.Invalid, $"server {steer.Incarnation} has left the cluster")
            : await self.Peers.CallAsync(steer.Incarnation, steer, deadline);
    });

    public ValueTask<Message> PinAsync(Pin pin, Deadline deadline) => WithMembersAsync(async members =>
    {
        if (pin.Address.Length > 0 && self.Peers.Roster!.Pins.Count(other => other.Key != pin.Key) >= Pins.MaxPins)
        {
            return new Failure(FailureCode.Invalid, $"a file system has at most {Pins.MaxPins} pins");
        }

        if (pin.Address.Length > 0 && !members.Exists(member => member.Address == pin.Address))
        {
            return new Failure(FailureCode.Invalid, "no server has that address");
        }

        string shown = string.Concat(pin.Path.EnumerateRunes().Where(rune => rune.Value != 0).Take(Pins.MaxPathShown / 4));
        await self.Store.PinAsync(new PinRow(pin.Key, pin.Address, shown));

        // A MembersQuery makes each server read the roster, and so the new pin, at once.
        await AskAllAsync(members, new MembersQuery(), deadline.AtMost(deadline.Remaining / 2));
        return new Done();
    });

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
