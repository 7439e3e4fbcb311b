namespace Bwmms.Verification;

/// <summary>The faults that strike single messages and single calls to the store. The defaults are a calm day.</summary>
internal sealed record Weather
{
    public TimeSpan NetworkLatency { get; init; } = TimeSpan.FromMicroseconds(200);

    public TimeSpan StoreLatency { get; init; } = TimeSpan.FromMicroseconds(500);

    /// <summary>Reads return at once, as SQLite's do.</summary>
    public bool ReadsAreLocal { get; init; }

    /// <summary>That a message, or either half of a call to the store, takes up to <see cref="LongDelay"/>.</summary>
    public double DelayChance { get; init; }

    public TimeSpan LongDelay { get; init; }

    /// <summary>That a connection breaks as a message is about to arrive.</summary>
    public double BreakChance { get; init; }

    /// <summary>That a call to the store fails. A write that fails may have happened, or may happen later.</summary>
    public double StoreErrorChance { get; init; }

    /// <summary>That a commit finds no room.</summary>
    public double StoreFullChance { get; init; }

    /// <summary>That the store's standby stalls just before a write, for up to <see cref="LongestStall"/>.</summary>
    public double StallChance { get; init; }

    /// <summary>The same for a join, a leave, a fence, an expulsion or a change of term. Those are rare, and much rests on each.</summary>
    public double RosterStallChance { get; init; }

    public TimeSpan LongestStall { get; init; }

    /// <summary>That a call which has to wait for the standby throws instead.</summary>
    public double GiveUpChance { get; init; }

    public TimeSpan Draw(SimWorld world, TimeSpan usual) => world.UpTo(world.Chance(DelayChance) ? LongDelay : usual);
}
