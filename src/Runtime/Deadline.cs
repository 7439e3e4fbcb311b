namespace Bwmms.Runtime;

/// <summary>A moment on one node's monotonic clock. It crosses the wire as the time that is left, never as a reading.</summary>
internal readonly struct Deadline
{
    private readonly TimeProvider _clock;

    public Deadline(TimeProvider clock, TimeSpan after)
        : this(clock, clock.GetTimestamp(), after)
    {
    }

    public Deadline(TimeProvider clock, long fromTimestamp, TimeSpan after)
    {
        _clock = clock;
        Timestamp = fromTimestamp + (long)(after.TotalSeconds * clock.TimestampFrequency);
    }

    public long Timestamp { get; }

    public TimeSpan Remaining => _clock.GetElapsedTime(_clock.GetTimestamp(), Timestamp);

    public bool HasPassed => _clock.GetTimestamp() >= Timestamp;

    public Deadline AtMost(TimeSpan time) => time < Remaining ? new Deadline(_clock, time) : this;
}
