using BenchmarkDotNet.Running;
using Bwmms.Benchmarks;

Bwmms.Cli.Program.CompleteSocketsInline();
if (args is ["micro", .. var rest])
{
    BenchmarkSwitcher.FromAssembly(typeof(TableBenchmarks).Assembly).Run(rest.Length == 0 ? ["--filter", "*"] : rest);
    return 0;
}

(string Name, Func<Task> Run)[] comparisons =
[
    ("hit", TableComparisons.HitsAsync),
    ("memory", TableComparisons.MemoryAsync),
    ("balancer", BalancerComparisons.RunAsync),
    ("getattr", ClientComparisons.GetAttributesAsync),
    ("create", ClientComparisons.CreatesAsync),
    ("postgres", PostgresComparisons.RunAsync),
    ("rebalance", RebalanceComparison.RunAsync),
];
if (args.Except(comparisons.Select(comparison => comparison.Name)).Any())
{
    Console.Error.WriteLine($"expected 'micro', or any of: {string.Join(' ', comparisons.Select(comparison => comparison.Name))}");
    return 2;
}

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
}

return exit;
