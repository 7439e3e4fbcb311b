using System.Diagnostics;

namespace Bwmms.Runtime;

/// <summary>
/// The strand used outside the simulator. It has no thread of its own: a thread that enters it while it is idle runs the callbacks, which
/// saves a thread wake-up for each message.
/// </summary>
internal sealed class ThreadPoolStrand : Strand, IThreadPoolWorkItem
{
    // After this many callbacks the borrowed thread returns to its caller, and a pool thread runs the rest.
    private const int CallbacksPerTurn = 256;

    private readonly Lock _lock = new();
    private readonly Queue<(SendOrPostCallback Callback, object? State)> _queue = new();
    private bool _running;
    private long _busyTicks;

    // Only the thread that is running the strand touches these, so they need no lock.
    private bool _isThreadSpare;
    private int _callbacksLeft;
    private IThreadPoolWorkItem? _afterTurn;
    private long? _coarseTimestamp;

    public override TimeSpan BusyTime => TimeSpan.FromTicks(Interlocked.Read(ref _busyTicks));

    public override long CoarseTimestamp(TimeProvider clock) => _coarseTimestamp ??= clock.GetTimestamp();

    public override void Post(SendOrPostCallback d, object? state)
    {
        if (EnqueueAndClaim(d, state))
        {
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }

    /// <summary>
    /// Runs work that may block, and so must not run on the strand. The caller must be on the strand. If the strand is running on a pool
    /// thread that no caller waits for, that thread does the work after it leaves the strand, which saves a wake-up.
    /// </summary>
    public void HandOff(IThreadPoolWorkItem work)
    {
        if (_isThreadSpare)
        {
            (_afterTurn, _isThreadSpare) = (work, false);
        }
        else
        {
            ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false);
        }
    }

    public override void ReturnThread() => _callbacksLeft = 0;

    public void Execute() => RunTurn(isThreadSpare: true)?.Execute();

    protected override void Resume(SendOrPostCallback callback, object? state, bool isThreadSpare)
    {
        if (Current is not null)
        {
            // This thread is running another strand, or a user interface. Borrowing it would stall that work.
            Post(callback, state);
        }
        else if (EnqueueAndClaim(callback, state))
        {
            // A completion that is not on a pool thread is on the thread that polls every socket, which must never be given blocking
            // work.
            RunTurn(isThreadSpare && Thread.CurrentThread.IsThreadPoolThread)?.Execute();
        }
    }

    /// <summary>Runs queued callbacks. Returns the work that <see cref="HandOff"/> left for this thread, if any.</summary>
    private IThreadPoolWorkItem? RunTurn(bool isThreadSpare)
    {
        var outer = Current;
        long since = Stopwatch.GetTimestamp();
        IThreadPoolWorkItem? afterTurn = null;
        _isThreadSpare = isThreadSpare;
        SetSynchronizationContext(this);
        try
        {
            for (_callbacksLeft = CallbacksPerTurn; _callbacksLeft > 0; _callbacksLeft--)
            {
                if (!TryDequeue(out var work))
                {
                    return afterTurn;
                }

                _coarseTimestamp = null;
                work.Callback(work.State);

                // Take the handed-off work now. Once TryDequeue finds the queue empty, another thread may own the strand and its fields.
                (afterTurn, _afterTurn) = (afterTurn ?? _afterTurn, null);
            }

            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
            return afterTurn;
        }
        finally
        {
            Interlocked.Add(ref _busyTicks, Stopwatch.GetElapsedTime(since).Ticks);
            SetSynchronizationContext(outer);
        }
    }

    private bool EnqueueAndClaim(SendOrPostCallback callback, object? state)
    {
        lock (_lock)
        {
            _queue.Enqueue((callback, state));
            bool wasIdle = !_running;
            _running = true;
            return wasIdle;
        }
    }

    private bool TryDequeue(out (SendOrPostCallback Callback, object? State) work)
    {
        lock (_lock)
        {
            return _running = _queue.TryDequeue(out work);
        }
    }
}
