namespace Bwmms.Runtime;

internal static class ClockExtensions
{
    public static long UnixTimeNs(this TimeProvider clock) => (clock.GetUtcNow() - DateTimeOffset.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;
}
