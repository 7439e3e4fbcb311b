namespace Bwmms.Replay;

/// <summary>A clock that moves only when its <see cref="EventLoop"/> moves it. Its timers fire once.</summary>
internal sealed class VirtualClock : TimeProvider
{
    private readonly PriorityQueue<Timer, (long Due, long Setting)> _timers = new();
    private long _ticks;
    private long _lastSetting;

    public override long TimestampFrequency => TimeSpan.TicksPerSecond;

    public long TicksToNextTimer =>
        _timers.TryPeek(out _, out var next) ? next.Due - _ticks : throw new InvalidOperationException("Nothing is left that could happen.");

    public override long GetTimestamp() => _ticks;

    public override DateTimeOffset GetUtcNow() => DateTimeOffset.UnixEpoch.AddTicks(_ticks);

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
    {
        var timer = new Timer(this, callback, state);
        timer.Change(dueTime, period);
        return timer;
    }

    /// <summary>True if a timer came due.</summary>
    public bool Advance(long ticks)
    {
        _ticks += ticks;
        bool any = false;
        for (; _timers.TryPeek(out var timer, out var next) && next.Due <= _ticks; any = true)
        {
            _timers.Dequeue();
            timer.Fire(next.Setting);
        }

        return any;
    }

    private sealed class Timer(VirtualClock clock, TimerCallback callback, object? state) : ITimer
    {
        // Earlier settings stay in the clock's queue, and are passed over.
        private long _setting;
        private bool _isDisposed;

        public bool Change(TimeSpan dueTime, TimeSpan period)
        {
            ArgumentOutOfRangeException.ThrowIfNotEqual(period, Timeout.InfiniteTimeSpan);
            _setting = ++clock._lastSetting;
            if (dueTime != Timeout.InfiniteTimeSpan)
            {
                clock._timers.Enqueue(this, (clock._ticks + dueTime.Ticks, _setting));
            }

            return !_isDisposed;
        }

        public void Fire(long setting)
        {
            if (setting == _setting && !_isDisposed)
            {
                callback(state);
            }
        }

        public void Dispose() => _isDisposed = true;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }
    }
}
