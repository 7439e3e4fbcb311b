using BenchmarkDotNet.Running;
using Bwmms.Benchmarks;

if (args is ["worker"])
{
    return FileWorker.Run();
}

if (args is ["micro", .. var rest])
{
    // In this process, since building a project for each would take longer than the benchmarks do.
    var runs = BenchmarkSwitcher.FromAssembly(typeof(TableBenchmarks).Assembly).Run(rest.Length == 0 ? ["--filter", "*", "--inProcess"] : rest);
    return runs.SelectMany(run => run.Reports).All(report => report.Success) ? 0 : 1;
}

(string Name, Func<Task> Run)[] comparisons =
[
    ("scale", ScaleComparison.RunAsync),
    ("rename", RenameComparison.RunAsync),
    ("replay", ReplayComparison.RunAsync),
    ("hit", TableComparisons.ServerHitsAsync),
    ("library", TableComparisons.LibraryHitsAsync),
    ("memory", TableComparisons.MemoryAsync),
    ("balancer", BalancerComparisons.RunAsync),
    ("getattr", ClientComparisons.GetAttributesAsync),
    ("create", ClientComparisons.CreatesAsync),
    ("postgres", PostgresComparisons.RunAsync),
    ("rebalance", RebalanceComparison.RunAsync),
    ("mount", MountComparisons.MetadataAsync),
    ("tree", TreeComparisons.RunAsync),
    ("tree-wan", TreeComparisons.AcrossWanAsync),
    ("staleness", StalenessComparison.RunAsync),
    ("sequential", MountComparisons.SequentialAsync),
    ("sites", SiteComparison.RunAsync),
    ("edge", EdgeComparisons.RunAsync),
    ("tiers", TierComparisons.RunAsync),
    ("eviction", TierComparisons.EvictionAsync),
];
if (args.Except(comparisons.Select(comparison => comparison.Name)).Any())
{
    Console.Error.WriteLine($"expected 'micro', or any of: {string.Join(' ', comparisons.Select(comparison => comparison.Name))}");
    return 2;
}

// Not for micro, whose builds would inherit it.
Bwmms.Cli.Program.CompleteSocketsInline();
int exit = 0;
foreach (var (name, run) in comparisons.Where(comparison => args.Length == 0 || args.Contains(comparison.Name)))
{
    try
    {
        await run();
    }
    catch (System.ComponentModel.Win32Exception error)
    {
        Console.Error.WriteLine($"{name}: a peer is not installed: {error.Message}");
        exit = 1;
    }
    catch (IOException error)
    {
        Console.Error.WriteLine($"{name}: {error.Message}");
        exit = 1;
    }
}

return exit;
