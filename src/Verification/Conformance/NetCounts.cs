namespace Bwmms.Verification;

/// <summary>How much of one net some runs have played. Its properties are fields of <c>simulate --json</c>.</summary>
internal sealed class NetCounts(NetSteps net)
{
    /// <summary>One for each key and pair that was followed.</summary>
    public long Sequences { get; private set; }

    /// <summary>Those that were checked only up to the point where they went beyond the net, for each of its bounds.</summary>
    public Dictionary<string, long> LeftBounds { get; } = [];

    /// <summary>A step that never fired has 0.</summary>
    public Dictionary<string, long> Steps { get; } = net.Steps.ToDictionary(step => step, _ => 0L);

    public void Add(FiringSequence sequence)
    {
        Sequences++;
        sequence.Fired.ForEach(step => Steps[step]++);
        if (sequence.BoundLeft is { } bound)
        {
            LeftBounds[bound] = LeftBounds.GetValueOrDefault(bound) + 1;
        }
    }

    public void Add(NetCounts other)
    {
        Sequences += other.Sequences;
        AddEach(LeftBounds, other.LeftBounds);
        AddEach(Steps, other.Steps);
    }

    private static void AddEach(Dictionary<string, long> totals, Dictionary<string, long> counts)
    {
        foreach (var (name, count) in counts)
        {
            totals[name] = totals.GetValueOrDefault(name) + count;
        }
    }
}
