using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>The load that all the servers have reported for one stretch of time: the requests for each key, estimated from samples.</summary>
internal sealed class LoadWindow
{
    private const int MaxKeys = 65_536;

    private readonly Dictionary<InodeKey, double> _byKey = [];
    private readonly Dictionary<Member, (double Requests, double Unplaced, double BusyTimesRequests)> _byServer = [];

    public double Requests { get; private set; }

    /// <summary>Each key's fraction of all the requests.</summary>
    public IEnumerable<(InodeKey Key, double Share)> Shares => _byKey.Select(pair => (pair.Key, pair.Value / Requests));

    /// <summary>The fraction of all the requests that went to this server and that are attributed to no key.</summary>
    public double UnplacedShare(Member server) => _byServer.GetValueOrDefault(server).Unplaced / Requests;

    public double BusyPercent(Member server) =>
        _byServer.GetValueOrDefault(server) is { Requests: > 0 } sums ? sums.BusyTimesRequests / sums.Requests : 0;

    public void Add(Member server, Load load)
    {
        double placed = 0;
        foreach (var (key, steps) in load.Hottest.Where(heat => _byKey.Count < MaxKeys || _byKey.ContainsKey(heat.Key)))
        {
            // An old server also reports ranges, whose counts include the keys that it reports separately. Subtract those keys.
            double own = key.Generation > 0 ? steps
                : Math.Max(0, steps - load.Hottest.Where(heat => heat.Key.Generation > 0 && key.Covers(heat.Key.Ino)).Sum(heat => heat.Steps));
            CollectionsMarshal.GetValueRefOrAddDefault(_byKey, key, out _) += own;
            placed += own;
        }

        ref var sums = ref CollectionsMarshal.GetValueRefOrAddDefault(_byServer, server, out _);
        double requests = Math.Max(load.Steps, placed);
        sums = (sums.Requests + requests, sums.Unplaced + requests - placed, sums.BusyTimesRequests + (load.BusyPercent * requests));
        Requests += requests;
    }
}
