namespace Bwmms.Replay;

/// <summary>What the sizing takes as given, since counts alone cannot tell it.</summary>
/// <param name="MessagesPerSecond">What one server handles. The balancer handles as many keys.</param>
/// <param name="PeakOperationsPerSecond">Null to take it from the trace.</param>
internal sealed record Rates(int MessagesPerSecond = Rates.UsualMessagesPerSecond, double? PeakOperationsPerSecond = null)
{
    /// <summary>About what one core carries of stats from many clients, in the benchmark <c>scale</c>.</summary>
    public const int UsualMessagesPerSecond = 50_000;
}

/// <summary>The whole runs that advice rests on. Those of a list differ in one thing. A list is empty if the work was stopped first.</summary>
internal sealed record Findings
{
    /// <summary>Namespaces were tried because the user's own was not known in full, and the other lists are of the least favourable.</summary>
    public IReadOnlyList<RunResult> Namespaces { get; init; } = [];

    /// <summary>In rising order. The last has room for everything.</summary>
    public IReadOnlyList<RunResult> Capacities { get; init; } = [];

    /// <summary>In rising order from one, each with room for everything.</summary>
    public IReadOnlyList<RunResult> Servers { get; init; } = [];

    /// <summary>Classic grants beside ranges, and one LRU beside two.</summary>
    public IReadOnlyList<RunResult> OtherDesigns { get; init; } = [];
}
