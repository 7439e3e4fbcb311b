namespace Bwmms.Runtime;

/// <summary>The arithmetic of leases, which holders and observers must agree on.</summary>
internal static class LeaseRules
{
    /// <summary>Safety needs any two clocks to run at rates within this fraction of each other.</summary>
    public const double MaxClockDrift = 0.1;

    public static readonly TimeSpan Default = TimeSpan.FromSeconds(5);

    /// <summary>How often a holder renews, and the balancer sends each server a heartbeat.</summary>
    public static TimeSpan RenewEvery(TimeSpan lease) => lease / 5;

    /// <summary>How often the roster is read.</summary>
    public static TimeSpan PollEvery(TimeSpan lease) => lease / 20;

    /// <summary>How long an observer must see no renewal before the lease has surely run out on its holder's clock.</summary>
    public static TimeSpan SurelyOverAfter(TimeSpan lease) => lease * (1 + MaxClockDrift);

    /// <summary>The longest lease that is surely over, on its holder's clock, when that much time has passed here.</summary>
    public static TimeSpan SurelyWithin(TimeSpan time) => time / (1 + MaxClockDrift);
}
