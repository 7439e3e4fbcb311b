using static Bwmms.Replay.Figures;

namespace Bwmms.Replay;

/// <summary>Names some runs by their settings other than the capacity.</summary>
internal sealed class RunNames(IReadOnlyList<RunResult> runs)
{
    private static readonly Func<RunResult, string>[] Settings =
    [
        run => Count(run.Servers, "server"),
        run => run.GrantSizeAuto ? "auto ranges" : run.GrantSize == 1 ? "classic grants" : $"ranges of {Count(run.GrantSize)}",
        run => $"{run.Placement} placement",
        run => $"{run.Routing} routing",
        run => run.Eviction == RunResult.TwoLists ? "two lists" : "one shared LRU",
        run => run.NamespaceSize is { } size ? $"{Short(size)} {run.Layout}" : "own names",
    ];

    private readonly Func<RunResult, string>[] _differing = Array.FindAll(Settings, setting => runs.DistinctBy(setting).Skip(1).Any());

    /// <summary>All but the namespace.</summary>
    public static string InFull(RunResult run) => string.Join(", ", Settings[..^1].Select(setting => setting(run)));

    /// <summary>Only the settings in which the runs differ.</summary>
    public string Of(RunResult run) => string.Join(", ", _differing.DefaultIfEmpty(Settings[0]).Select(setting => setting(run)));
}
