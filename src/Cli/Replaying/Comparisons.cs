using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>The runs that a report needs beside those that were asked for. Each is chosen in the light of those before it.</summary>
internal static class Comparisons
{
    private const int MaxRungs = 6;
    private const int SmallestRung = 16;

    /// <param name="done">The runs so far. The caller adds each result before it takes the next setup.</param>
    /// <param name="inodes">How many the trace touches, if capacities are to be tried up to there; else null.</param>
    public static IEnumerable<RunSetup> For(OrderedDictionary<RunSetup, RunResult> done, long? inodes) =>
        Wanted(done, inodes).Where(setup => !done.ContainsKey(setup));

    private static IEnumerable<RunSetup> Wanted(OrderedDictionary<RunSetup, RunResult> done, long? inodes)
    {
        var first = done.GetAt(0).Key;
        yield return first with { Capacity = 0 };
        if (inodes is not null)
        {
            foreach (var setup in done.Keys.Where(setup => setup.Capacity > 0).ToList())
            {
                // In steps of four, down from the first that holds every inode.
                int top = 4 << (2 * (int)Math.Clamp(Math.Ceiling(Math.Log(inodes.Value + 1.0, 4)) - 1, 1, 13));
                for (int rung = 0; rung < MaxRungs && top >> (2 * rung) >= SmallestRung; rung++)
                {
                    yield return setup with { Capacity = top >> (2 * rung) };
                }
            }

            var chosen = Sizing.Choose(done.Values);
            yield return done.First(run => ReferenceEquals(run.Value, chosen)).Key with { Capacity = chosen.Capacity / 2 };
        }

        // Classic grants beside ranges: with the most room, and with as much as the answer needs.
        foreach (int capacity in (int[])[done.Keys.Max(setup => setup.Capacity), Sizing.Choose(done.Values).Capacity])
        {
            yield return first with { Capacity = capacity, GrantSize = first.GrantSize == 1 ? Flags.UsualGrantSize : 1 };
        }

        // The lists can differ from one LRU only where there are hints, and something is evicted.
        var evicting = done.Where(
            run => run.Key with { Capacity = 0 } == first with { Capacity = 0 } && run.Key.Capacity > 0 && run.Value.Mdt.Evictions > 0);
        foreach (var setup in first.Servers > 1 ? evicting.Select(run => run.Key).ToList() : [])
        {
            yield return setup with { Eviction = first.HasOneLru ? RunResult.TwoLists : RunResult.OneLru };
        }
    }
}
