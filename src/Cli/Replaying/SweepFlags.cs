using System.CommandLine;
using Bwmms.BalancerServer;
using Bwmms.MdtCache;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>The flags of a replay that take a list, and so make a run for each combination.</summary>
internal sealed class SweepFlags
{
    private const int MaxRuns = 1000;

    private readonly Option<int[]> _servers = Flags.Numbers("--servers", "Metadata servers", 1, Flags.MaxServers).Default([4]);

    private readonly Option<int[]> _capacities =
        Flags.Numbers("--capacity", "Entries in each MDT; 0 is the no-cache baseline", 0, Flags.MaxCapacity).Default([TableOptions.DefaultCapacity]);

    private readonly Option<PlacementPolicy[]> _placements = Flags.Placements();
    private readonly Option<int[]> _grantSizes = Flags.GrantSizes();

    private readonly Option<string[]> _evictions = Flags.Parsed(
        "--eviction", "E[,E...]", "split: hosted entries and hints each have an LRU; lru: they share one", "split or lru",
        Flags.ListOf(text => (text is RunResult.TwoLists or RunResult.OneLru, text))).Default([RunResult.TwoLists]);

    public Option[] ForServers => [_servers, _capacities, _placements, _grantSizes, _evictions];

    public Option<string[]> Routings { get; } = Flags.Routings();

    public int[] GivenCapacities(ParseResult parsed) => parsed.ValueOr(_capacities, []);

    /// <summary>
    /// One setup for each combination of the flags' values. Each setup will be run in <paramref name="namespaces"/> namespaces.
    /// </summary>
    public List<RunSetup> Setups(ParseResult parsed, int namespaces)
    {
        var all =
            from servers in parsed.GetValue(_servers)!
            from placement in parsed.ValueOr(_placements, [PlacementPolicy.Affinity])
            from grantSize in parsed.ValueOr(_grantSizes, [Flags.UsualGrantSize])
            from routing in parsed.GetValue(Routings)!
            from eviction in parsed.GetValue(_evictions)!
            from capacity in parsed.GetValue(_capacities)!
            select new RunSetup(servers, placement, grantSize, routing, eviction, capacity);
        return all.Distinct().Take(MaxRuns + 1).ToList() is var setups && (long)setups.Count * namespaces <= MaxRuns
            ? setups
            : throw new UsageException($"a sweep has at most {MaxRuns} runs");
    }
}
