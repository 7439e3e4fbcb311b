namespace Bwmms.Petri;

internal enum Ending
{
    /// <summary>Every reachable marking has been seen.</summary>
    Complete,
    Violation,
    Unbounded,
    TooLarge,
}

/// <summary>A shortest firing sequence from the initial marking, and the places that have tokens at its end.</summary>
internal sealed record Witness(IReadOnlyList<string> Firings, IReadOnlyList<(string Place, int Tokens)> Marking);

/// <summary>Unless the ending is <see cref="Ending.Complete"/>, the counts and bounds are only of what was seen.</summary>
internal sealed record CheckResult(Ending Ending, int States, long Edges)
{
    /// <summary>Why it is not complete.</summary>
    public string? Reason { get; init; }

    /// <summary>Leads to the violation, or to the marking that shows unbounded growth.</summary>
    public Witness? Witness { get; init; }

    public long Deadlocks { get; init; }

    public Witness? FirstDeadlock { get; init; }

    /// <summary>The most tokens that each place holds.</summary>
    public required IReadOnlyList<int> Bounds { get; init; }

    public long MaxTokensInMarking { get; init; }

    /// <summary>Those that can never fire. Null unless complete.</summary>
    public IReadOnlyList<string>? DeadTransitions { get; init; }

    /// <summary>Those that, from some marking on, can never fire again. Null unless complete.</summary>
    public IReadOnlyList<string>? NotLive { get; init; }
}
