using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>Progress and the time left, on standard error: one line that rewrites itself on a screen, and a line now and then in a log.</summary>
internal sealed class ProgressLine(Terminal terminal, TimeProvider? clock = null) : IDisposable
{
    private const string ClearLine = "\r\e[K";

    // The least time from which to estimate what is left. Any earlier, the rate mostly reflects JIT compilation.
    private static readonly TimeSpan ShortestBasis = TimeSpan.FromSeconds(1);

    private readonly TimeProvider _clock = clock ?? TimeProvider.System;
    private readonly TimeSpan _interval = TimeSpan.FromSeconds(terminal.ErrorIsScreen ? 0.1 : 5);
    private readonly Lock _lock = new();
    private (string Task, long Timestamp, long Done) _start = ("", 0, 0);
    private long _shownAt;
    private bool _isDisposed;

    /// <summary>Reading is shown only once it takes a while, since it is mostly over at once.</summary>
    public void Report(Stage stage, long done, long total)
    {
        string task = stage switch
        {
            Stage.LookingAhead => "looking ahead in the trace",
            Stage.ReadingTrace => "reading the trace",
            Stage.ReadingListing => "reading the listing",
            Stage.Seeding => "seeding",
            _ => "replaying",
        };
        Report(task, done, total, stage < Stage.Seeding ? task : null, showsStart: stage >= Stage.Seeding);
    }

    /// <param name="task">The time left is worked out from the rate since this last changed.</param>
    /// <param name="done">In any unit.</param>
    /// <param name="total">In the same.</param>
    /// <param name="label">Null for the task and its counts.</param>
    /// <param name="showsStart">A new task is shown at once.</param>
    public void Report(string task, long done, long total, string? label = null, bool showsStart = true)
    {
        lock (_lock)
        {
            bool isNew = task != _start.Task;
            long now = _clock.GetTimestamp();
            (_start, _shownAt) = isNew ? ((task, now, done), now) : (_start, _shownAt);
            if (!_isDisposed && (isNew ? showsStart : _clock.GetElapsedTime(_shownAt, now) >= _interval))
            {
                _shownAt = now;
                string text = $"{label ?? $"{task} {done:N0} of {total:N0}"} ({100 * done / Math.Max(total, 1)}%){TimeLeft(done, total)}";
                terminal.Error.Write(terminal.ErrorIsScreen ? ClearLine + text : text + Environment.NewLine);
            }
        }
    }

    public void Dispose()
    {
        lock (_lock)
        {
            _isDisposed = true;
            terminal.Error.Write(terminal.ErrorIsScreen ? ClearLine : "");
        }
    }

    private string TimeLeft(long done, long total) =>
        _clock.GetElapsedTime(_start.Timestamp) is var taken && taken >= ShortestBasis && done > _start.Done
            ? $", about {Figures.Duration(Math.Ceiling(taken.TotalSeconds * (total - done) / (done - _start.Done)))} left"
            : "";
}
