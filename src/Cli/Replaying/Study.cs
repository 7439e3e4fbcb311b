using System.Numerics;
using Bwmms.MdtCache;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>Chooses and makes the runs that a report needs, all in memory. Each step is chosen in the light of those before it.</summary>
internal sealed class Study(Sweep sweep, Trace trace, Rates rates)
{
    private const int SmallestCapacity = 16;
    private const int LargestCapacity = 1 << 29;
    private const int MaxRungs = 7;

    // For the progress estimate: the runs at a half and a quarter of the advised capacity, and those of the other designs.
    private const int LaterRuns = 6;

    // Offloads that are closer than this differ by chance.
    private const double Noise = 0.005;

    private static readonly long[] NamespaceSizes = [1_000_000, 100_000_000, 10_000_000_000];
    private static readonly int[] ServerCounts = [1, 2, 4, 8, 16, 32];

    private Findings _findings = new();

    /// <param name="asked">The design that the report is about.</param>
    /// <param name="isLayoutKnown">The user has named the layout, or the listing or the trace has inode numbers.</param>
    /// <param name="askedCapacities">The user's capacities, which are shown beside those that are chosen here.</param>
    public async Task<Findings> RunAsync(RunSetup asked, bool isLayoutKnown, IEnumerable<int> askedCapacities)
    {
        if (trace.Touches is not { Inodes: var inodes })
        {
            return _findings;
        }

        // A host locks at most one name for each four entries, so that much room is ample for replicas too.
        int holdsAll = (int)Math.Clamp(BitOperations.RoundUpToPowerOf2((ulong)inodes), SmallestCapacity, LargestCapacity / 4);
        var ample = asked with { Engine = RunResult.MemoryEngine, Capacity = Math.Max(4 * holdsAll, TableOptions.DefaultCapacity) };
        var rungs = Enumerable.Range(0, MaxRungs).Select(rung => holdsAll >> (2 * rung)).Where(capacity => capacity >= SmallestCapacity);
        SortedSet<int> capacities = [0, ample.Capacity, .. rungs, .. askedCapacities.Where(capacity => capacity < ample.Capacity)];
        var shapes = ShapesToTry(asked.Namespace, isLayoutKnown);
        sweep.Expect("for the report", shapes.Count + capacities.Count + ServerCounts.Length + LaterRuns - 2);
        if (await ChooseNamespaceAsync(ample, shapes) is { } basis
            && await ChooseCapacityAsync(basis, capacities) is { } advised
            && await TryServersAsync(basis))
        {
            _findings = _findings with { OtherDesigns = await sweep.RunAsync(OtherDesigns(basis, advised)) ?? [] };
        }

        return _findings;
    }

    /// <summary>
    /// The runs to compare with: classic grants against ranges, and one LRU against two lists. The second pair can differ only if there
    /// are hints and evictions, so it needs several servers.
    /// </summary>
    private static IEnumerable<RunSetup> OtherDesigns(RunSetup basis, int advised) =>
    [
        .. ((int[])[advised, basis.Capacity]).Select(
            capacity => basis with { Capacity = capacity, GrantSize = basis.GrantSize == 1 ? Flags.UsualGrantSize : 1 }),
        .. ((int[])(basis.Servers > 1 ? [advised / 4, advised] : [])).Select(
            capacity => basis with { Capacity = capacity, Eviction = basis.HasOneLru ? RunResult.TwoLists : RunResult.OneLru }),
    ];

    /// <summary>The namespaces to try. The one that is expected to be least favourable comes last.</summary>
    private List<NamespaceShape> ShapesToTry(NamespaceShape? given, bool isLayoutKnown)
    {
        long own = trace.Tree.Names.Count;
        IEnumerable<long> sizes = given is not null ? [given.Size] : [own, .. NamespaceSizes.Where(size => size > 4 * own)];
        IEnumerable<Layout> layouts = isLayoutKnown ? [given!.Layout] : Layouts.Synthetic;
        return [.. from size in sizes from layout in layouts select new NamespaceShape(size, layout)];
    }

    private async Task<RunSetup?> ChooseNamespaceAsync(RunSetup ample, List<NamespaceShape> shapes)
    {
        var setups = shapes.ConvertAll(shape => ample with { Namespace = shape });
        if (setups.Count == 1)
        {
            return setups[0];
        }

        if (await sweep.RunAsync(setups) is not { } runs)
        {
            return null;
        }

        _findings = _findings with { Namespaces = runs };
        return setups[runs.FindLastIndex(run => run.Offload <= runs.Min(other => other.Offload) + Noise)];
    }

    /// <summary>Returns the advised capacity. It adds runs until a half and a quarter of that capacity have been tried too.</summary>
    private async Task<int?> ChooseCapacityAsync(RunSetup basis, SortedSet<int> capacities)
    {
        while (await sweep.RunAsync(capacities.Select(capacity => basis with { Capacity = capacity })) is { } runs)
        {
            int advised = new MdtAnswer(runs, Advice.IsTooShort(trace)).Entries;
            int[] smaller = advised <= SmallestCapacity ? [advised / 4] : [advised / 2, advised / 4];
            if (capacities.IsSupersetOf(smaller) || advised < SmallestCapacity)
            {
                _findings = _findings with { Capacities = runs };
                return advised;
            }

            capacities.UnionWith(smaller);
        }

        return null;
    }

    /// <summary>
    /// Runs the trace with more and more servers. The maximum number is tried only if none of the usual numbers can serve the peak.
    /// </summary>
    private async Task<bool> TryServersAsync(RunSetup basis)
    {
        var runs = await RunWithAsync([.. ServerCounts, basis.Servers]);
        if (runs?.Max(run => ThroughputLimits.Of(run, rates).OfCluster) < BalancerAnswer.PeakOf(trace, rates))
        {
            runs = await RunWithAsync([.. ServerCounts, basis.Servers, Flags.MaxServers]);
        }

        _findings = _findings with { Servers = runs ?? [] };
        return runs is not null;

        Task<List<RunResult>?> RunWithAsync(int[] counts) => sweep.RunAsync(counts.Order().Select(servers => basis with { Servers = servers }));
    }
}
