namespace Bwmms.Verification;

/// <summary>A check has failed in a simulated run.</summary>
internal sealed class ViolationException(string message) : Exception(message);

/// <summary>The simulator's core: simulated time, the single random source, and the loop that runs every event, one at a time.</summary>
internal sealed class SimWorld(int seed, TextWriter? log)
{
    private const int MaxEventsPerSecond = 2_000_000;

    private readonly PriorityQueue<Action, (long Ticks, long Order)> _events = new();
    private long _scheduled;
    private (long Second, int Events) _pace;
    private string? _violation;

    public Random Random { get; } = new(seed);

    public TimeSpan Now { get; private set; }

    /// <summary>A hash of all recorded bytes and their times. Comparing digests shows whether two runs of a seed were identical.</summary>
    public ulong Digest { get; private set; } = 0xCBF29CE484222325;

    public bool IsLogging => log is not null;

    public bool Chance(double probability) => probability > 0 && Random.NextDouble() < probability;

    public T Pick<T>(IReadOnlyList<T> items) => items[Random.Next(items.Count)];

    public TimeSpan UpTo(TimeSpan longest) => longest * Random.NextDouble();

    public void After(TimeSpan delay, Action action) => _events.Enqueue(action, (Now.Ticks + Math.Max(delay.Ticks, 0), _scheduled++));

    /// <summary>Records a failed check. The exception is thrown later, between events, where the code under test cannot catch it.</summary>
    public void Violate(string what) => _violation ??= what;

    public void Log(string line) => log?.WriteLine($"{Now.TotalSeconds,10:F6} {line}");

    /// <summary>Adds the present time and these bytes to <see cref="Digest"/>, with FNV-1a.</summary>
    public void Record(ReadOnlySpan<byte> bytes)
    {
        Digest = (Digest ^ (ulong)Now.Ticks) * 0x100000001B3;
        foreach (byte next in bytes)
        {
            Digest = (Digest ^ next) * 0x100000001B3;
        }
    }

    public void RunFor(TimeSpan time) => RunUntil(() => false, time);

    /// <summary>False if the time ran out first.</summary>
    /// <exception cref="ViolationException">A check failed on the way.</exception>
    public bool RunUntil(Func<bool> done, TimeSpan within)
    {
        var outer = SynchronizationContext.Current;
        try
        {
            for (var end = Now + within; ;)
            {
                if (_violation is not null)
                {
                    throw new ViolationException(_violation);
                }

                if (done())
                {
                    return true;
                }

                if (!_events.TryPeek(out _, out var next) || next.Ticks > end.Ticks)
                {
                    Now = end;
                    return false;
                }

                Now = TimeSpan.FromTicks(next.Ticks);
                Step();
            }
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(outer);
        }
    }

    private void Step()
    {
        long second = Now.Ticks / TimeSpan.TicksPerSecond;
        _pace = (second, second == _pace.Second ? _pace.Events + 1 : 0);
        if (_pace.Events > MaxEventsPerSecond)
        {
            Violate($"more than {MaxEventsPerSecond} events in one second: something spins");
        }

        SynchronizationContext.SetSynchronizationContext(null);
        _events.Dequeue()();
    }
}
