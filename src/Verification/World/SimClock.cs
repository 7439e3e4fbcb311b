namespace Bwmms.Verification;

/// <summary>One simulated process's clock. It has its own origin and rate, and keeps running while the process is paused.</summary>
internal sealed class SimClock(SimWorld world, double rate) : TimeProvider
{
    private readonly long _origin = world.Random.NextInt64(1L << 40);

    /// <summary>How long the machine has been suspended. As on Linux, only the calendar counts that time.</summary>
    public TimeSpan Suspended { get; set; }

    public override long TimestampFrequency => TimeSpan.TicksPerSecond;

    public override long GetTimestamp() => _origin + (long)(world.Now.Ticks * rate);

    public override DateTimeOffset GetUtcNow() => DateTimeOffset.UnixEpoch.AddTicks(GetTimestamp()) + Suspended;

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
    {
        var timer = new OneShot(world, rate, () => callback(state));
        timer.Change(dueTime, period);
        return timer;
    }

    private sealed class OneShot(SimWorld world, double rate, Action fire) : ITimer
    {
        private int _setting;
        private bool _disposed;

        public bool Change(TimeSpan dueTime, TimeSpan period)
        {
            ArgumentOutOfRangeException.ThrowIfNotEqual(period, Timeout.InfiniteTimeSpan);
            int setting = ++_setting;
            if (dueTime != Timeout.InfiniteTimeSpan)
            {
                // Rounded up, since a timer is never early.
                world.After((dueTime / rate) + TimeSpan.FromTicks(2), () =>
                {
                    if (setting == _setting && !_disposed)
                    {
                        fire();
                    }
                });
            }

            return !_disposed;
        }

        public void Dispose() => _disposed = true;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }
    }
}
