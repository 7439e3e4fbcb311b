namespace Bwmms.Verification;

/// <summary>The latencies and random faults of single messages and single calls to the store. By default there are no faults.</summary>
internal sealed record Weather
{
    public TimeSpan NetworkLatency { get; init; } = TimeSpan.FromMicroseconds(200);

    public TimeSpan StoreLatency { get; init; } = TimeSpan.FromMicroseconds(500);

    /// <summary>The longest that an edge's disk takes for a change.</summary>
    public TimeSpan DiskLatency { get; init; } = TimeSpan.FromMicroseconds(500);

    /// <summary>Reads return at once, as SQLite's do.</summary>
    public bool ReadsAreLocal { get; init; }

    /// <summary>The probability that a message, or either direction of a call to the store, takes up to <see cref="LongDelay"/>.</summary>
    public double DelayChance { get; init; }

    public TimeSpan LongDelay { get; init; }

    /// <summary>The probability that a connection breaks just as a message is about to arrive.</summary>
    public double BreakChance { get; init; }

    /// <summary>The probability that a call to the store fails. A failed write may have happened, or may happen later.</summary>
    public double StoreErrorChance { get; init; }

    /// <summary>The probability that a commit finds the store full.</summary>
    public double StoreFullChance { get; init; }

    /// <summary>The probability that the store's standby stalls just before a write, for up to <see cref="LongestStall"/>.</summary>
    public double StallChance { get; init; }

    /// <summary>
    /// As <see cref="StallChance"/>, for a join, a leave, a fence, an expulsion or a change of term. Those writes are rare and safety
    /// depends on each, so they have their own probability.
    /// </summary>
    public double RosterStallChance { get; init; }

    public TimeSpan LongestStall { get; init; }

    /// <summary>The probability that a call which has to wait for the standby throws instead.</summary>
    public double GiveUpChance { get; init; }

    public TimeSpan Draw(SimWorld world, TimeSpan usual) => world.UpTo(world.Chance(DelayChance) ? LongDelay : usual);
}
