using System.Globalization;
using Bwmms.MdtCache;

namespace Bwmms.Replay;

/// <summary>What a sweep says about the size that an MDT needs.</summary>
internal static class Sizing
{
    private const double OnePoint = 0.01;

    /// <summary>The run with the smallest capacity that is within one point of the best offload.</summary>
    public static RunResult Choose(IReadOnlyList<RunResult> runs)
    {
        double best = Best(runs);
        return runs.Where(run => !run.IsAside && run.Offload >= best - OnePoint).OrderBy(run => run.Capacity)
            .ThenBy(run => run.Eviction != RunResult.TwoLists)
            .ThenByDescending(run => run.Offload).First();
    }

    public static string Answer(IReadOnlyList<RunResult> runs)
    {
        var chosen = Choose(runs);
        string best = $"within one point of the best run's {Figures.Percent(Best(runs))}";
        string offload = $"{Figures.Percent(chosen.Offload)} of operations";
        return chosen.Capacity == 0
            ? $"No MDT capacity is needed: with none, {offload} never wait for the balancer, {best}."
            : $"An MDT of {Figures.Count(chosen.Capacity)} entries, about {Memory(chosen.Capacity)} on each server, offloads {offload}, {best}.";
    }

    public static string Memory(int capacity) => ((double)capacity * TableOptions.BytesPerEntry) switch
    {
        < 1e6 and var bytes => string.Create(CultureInfo.InvariantCulture, $"{Math.Ceiling(bytes / 1e3)} kB"),
        < 1e9 and var bytes => string.Create(CultureInfo.InvariantCulture, $"{bytes / 1e6:0.#} MB"),
        var bytes => string.Create(CultureInfo.InvariantCulture, $"{bytes / 1e9:0.#} GB"),
    };

    private static double Best(IReadOnlyList<RunResult> runs) => runs.Where(run => !run.IsAside).Max(run => run.Offload);
}
