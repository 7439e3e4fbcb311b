using Microsoft.Extensions.Logging;

namespace Bwmms.Runtime;

/// <summary>
/// What a server or client runs on: a strand, a clock, a random source and a log. Its logic gets time and randomness only from here, so
/// the simulator can substitute both and replay a run from its seed.
/// </summary>
internal abstract class NodeRuntime(TimeProvider clock, Random random, ILogger log, Strand strand, NodeRuntime? crashesWith)
{
    private static readonly TimeSpan FirstBackOff = TimeSpan.FromMilliseconds(2);
    private static readonly TimeSpan LongestBackOff = TimeSpan.FromMilliseconds(200);

    private readonly Dictionary<TaskCompletionSource, ITimer> _sleepers = [];
    private readonly TaskCompletionSource<Exception> _crash = crashesWith?._crash ?? new(TaskCreationOptions.RunContinuationsAsynchronously);

    public TimeProvider Clock => clock;

    public Random Random => random;

    public ILogger Log => log;

    public Strand Strand => strand;

    /// <inheritdoc cref="Strand.CoarseTimestamp"/>
    public long CoarseTimestamp => Strand.CoarseTimestamp(clock);

    public bool IsStopping { get; private set; }

    /// <summary>Completes with the first unhandled exception. After that the node's state may be inconsistent.</summary>
    public Task<Exception> Crashed => _crash.Task;

    public Deadline In(TimeSpan time) => new(clock, time);

    /// <summary>
    /// As <see cref="In"/>, but counted from <see cref="CoarseTimestamp"/>, so the deadline may come a little early. Use it for requests,
    /// never for leases.
    /// </summary>
    public Deadline CoarselyIn(TimeSpan time) => new(clock, CoarseTimestamp, time);

    /// <summary>Runs background work on the strand.</summary>
    public void Spawn(Func<Task> work) => Strand.Post(() => _ = SuperviseAsync(work));

    /// <summary>As <see cref="Spawn"/>, but starts the work synchronously. The caller must be on the strand.</summary>
    public void Run(Func<Task> work) => _ = SuperviseAsync(work);

    public void Crash(Exception error) => _crash.TrySetResult(error);

    /// <summary>Waits for that time, or until the node stops. A loop must therefore check <see cref="IsStopping"/> after each delay.</summary>
    public Task Delay(TimeSpan time)
    {
        if (IsStopping)
        {
            return Task.CompletedTask;
        }

        var sleeper = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var timer = NewTimer(() => Wake(sleeper));
        _sleepers.Add(sleeper, timer);
        timer.Change(time > TimeSpan.Zero ? time : TimeSpan.Zero, Timeout.InfiniteTimeSpan);
        return sleeper.Task;
    }

    /// <summary>A pause before another try: it doubles with <paramref name="attempt"/> up to a limit, and has jitter.</summary>
    public Task BackOff(int attempt, Deadline? until = null)
    {
        double ticks = Math.Min(FirstBackOff.Ticks << Math.Min(attempt, 16), LongestBackOff.Ticks) * (0.5 + (random.NextDouble() / 2));
        return Delay(TimeSpan.FromTicks(Math.Min((long)ticks, until?.Remaining.Ticks ?? long.MaxValue)));
    }

    /// <summary>A timer, not yet set, whose callback runs on the strand.</summary>
    public ITimer NewTimer(Action callback) =>
        clock.CreateTimer(_ => Strand.Post(callback), null, Timeout.InfiniteTimeSpan, Timeout.InfiniteTimeSpan);

    /// <summary>Sets <see cref="IsStopping"/>, and ends every <see cref="Delay"/>. The caller must be on the strand.</summary>
    public void Stop()
    {
        IsStopping = true;
        foreach (var sleeper in _sleepers.Keys.ToList())
        {
            Wake(sleeper);
        }
    }

    private void Wake(TaskCompletionSource sleeper)
    {
        if (_sleepers.Remove(sleeper, out var timer))
        {
            timer.Dispose();
            sleeper.SetResult();
        }
    }

    private async Task SuperviseAsync(Func<Task> work)
    {
        try
        {
            await work();
        }
        catch (Exception error)
        {
            Crash(error);
        }
    }
}
