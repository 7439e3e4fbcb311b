namespace Bwmms.Runtime;

/// <summary>The timing of leases. A lease's holder and the observer that declares it expired must both use these rules.</summary>
internal static class LeaseRules
{
    /// <summary>Safety needs any two clocks to run at rates within this fraction of each other.</summary>
    public const double MaxClockDrift = 0.1;

    public static readonly TimeSpan Default = TimeSpan.FromSeconds(5);

    /// <summary>How often a lease's holder renews it, and how often the balancer sends each server a heartbeat.</summary>
    public static TimeSpan RenewEvery(TimeSpan lease) => lease / 5;

    /// <summary>How often a process reads the roster (the list of members) from the store.</summary>
    public static TimeSpan PollEvery(TimeSpan lease) => lease / 20;

    /// <summary>How long an observer must see no renewal before the lease has surely run out on its holder's clock.</summary>
    public static TimeSpan SurelyOverAfter(TimeSpan lease) => lease * (1 + MaxClockDrift);

    /// <summary>
    /// The longest lease that has surely expired on its holder's clock once <paramref name="time"/> has passed on the local clock.
    /// </summary>
    public static TimeSpan SurelyWithin(TimeSpan time) => time / (1 + MaxClockDrift);
}
