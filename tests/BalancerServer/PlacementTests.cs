using Bwmms.BalancerServer;
using Bwmms.Transport;

namespace Bwmms.Tests;

public class PlacementTests
{
    private readonly List<Member> _members = [.. Enumerable.Range(1, 4).Select(id => new Member(Node.Real(), (uint)id))];

    [Fact]
    public void Affinity_stays_near_the_parent_until_that_server_is_overloaded()
    {
        uint[] hosts = Place(PlacementPolicy.Affinity, 10_000);
        Assert.All(hosts[..30], host => Assert.Equal(1u, host));
        Assert.InRange(hosts.Count(host => host == 1), 2500, 3300);
    }

    [Fact]
    public void Affinity_spreads_new_keys_even_when_every_table_is_full() =>
        Assert.InRange(Place(PlacementPolicy.Affinity, 10_000, keysStay: false).Count(host => host == 1), 2500, 3500);

    [Fact]
    public void Least_loaded_fills_the_emptiest_server_first()
    {
        _members.ForEach(member => member.HostedKeys = member.Incarnation == 3 ? 0 : 2);
        Assert.Equal([3u, 3, 1, 2, 3, 4], Place(PlacementPolicy.LeastLoaded, 6));
    }

    [Fact]
    public void Round_robin_takes_turns() => Assert.Equal([1u, 2, 3, 4, 1], Place(PlacementPolicy.RoundRobin, 5));

    [Fact]
    public void Hash_is_even_and_moves_only_the_keys_of_a_server_that_leaves()
    {
        uint[] before = Place(PlacementPolicy.Hash, 4000);
        _members.RemoveAt(3);
        uint[] after = Place(PlacementPolicy.Hash, 4000);

        Assert.All(before.CountBy(host => host), share => Assert.InRange(share.Value, 850, 1150));
        Assert.All(before.Zip(after).Where(pair => pair.First != 4), pair => Assert.Equal(pair.First, pair.Second));
    }

    private uint[] Place(PlacementPolicy policy, int keys, bool keysStay = true)
    {
        var placement = new Placement(policy);
        return [.. Enumerable.Range(1, keys).Select(ino =>
        {
            var host = placement.Choose(new InodeKey((ulong)ino, 1), weight: 1, _members[0], _members);
            host.HostedKeys += keysStay ? 1 : 0;
            return host.Incarnation;
        })];
    }
}
