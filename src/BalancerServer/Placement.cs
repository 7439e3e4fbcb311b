namespace Bwmms.BalancerServer;

internal enum PlacementPolicy
{
    /// <summary>With the directory that the key was found in, or else with the asker, unless that server is overloaded.</summary>
    Affinity,
    LeastLoaded,
    RoundRobin,

    /// <summary>Rendezvous hashing, so that a server that comes or goes changes only its own share of keys.</summary>
    Hash,
}

/// <summary>Picks the host of a key that has none.</summary>
internal sealed class Placement(PlacementPolicy policy)
{
    // A server is overloaded above this multiple of the mean, plus the slack. The slack keeps a small namespace on one server.
    private const double OverloadRatio = 1.25;
    private const int OverloadSlack = 32;
    private const int HalveRecentEvery = 4096;

    private long _placed;

    /// <summary>
    /// Picks a host. <paramref name="near"/> is the server that affinity prefers, and must be among <paramref name="candidates"/>.
    /// <paramref name="weight"/> is how many keys the grant counts as.
    /// </summary>
    public Member Choose(InodeKey key, int weight, Member near, List<Member> candidates)
    {
        var host = policy switch
        {
            PlacementPolicy.Affinity => NearUnlessOverloaded(near, candidates),
            PlacementPolicy.LeastLoaded => candidates.MinBy(member => member.HostedKeys)!,
            PlacementPolicy.RoundRobin => candidates[(int)(_placed % candidates.Count)],
            _ => HighestScore(key, candidates),
        };

        host.RecentPlacements += weight;
        if (++_placed % HalveRecentEvery == 0)
        {
            candidates.ForEach(member => member.RecentPlacements /= 2);
        }

        return host;
    }

    private static Member HighestScore(InodeKey key, List<Member> candidates) => candidates.MaxBy(member =>
    {
        ulong score = ((ulong)member.Incarnation << 32 | (uint)key.GetHashCode()) * 0xD6E8FEB86659FD93;
        score = (score ^ (score >> 32)) * 0xD6E8FEB86659FD93;
        return score ^ (score >> 32);
    })!;

    // Once the MDTs are full, all servers host the same number of keys. So recent placements count as load too.
    private static Member NearUnlessOverloaded(Member near, List<Member> candidates)
    {
        long hosted = 0;
        long recent = 0;
        foreach (var member in candidates)
        {
            hosted += member.HostedKeys;
            recent += member.RecentPlacements;
        }

        return IsOverloaded(near.RecentPlacements, recent) ? candidates.MinBy(member => member.RecentPlacements)!
            : IsOverloaded(near.HostedKeys, hosted) ? candidates.MinBy(member => member.HostedKeys)!
            : near;

        bool IsOverloaded(long load, long total) => load > (OverloadRatio * total / candidates.Count) + OverloadSlack;
    }
}

internal static class PlacementPolicies
{
    /// <summary>As flags and JSON spell it.</summary>
    public static string Name(this PlacementPolicy policy) => policy switch
    {
        PlacementPolicy.Affinity => "affinity",
        PlacementPolicy.LeastLoaded => "least-loaded",
        PlacementPolicy.RoundRobin => "round-robin",
        _ => "hash",
    };
}
