using System.Diagnostics;

namespace Bwmms.Runtime;

/// <summary>The real strand. It has no thread of its own: whoever finds it idle runs it, which saves a wake-up for each message.</summary>
internal sealed class ThreadPoolStrand : Strand, IThreadPoolWorkItem
{
    // After this many callbacks the borrowed thread goes back to its owner, and the pool carries on.
    private const int CallbacksPerTurn = 256;

    private readonly Lock _lock = new();
    private readonly Queue<(SendOrPostCallback Callback, object? State)> _queue = new();
    private bool _running;
    private long _busyTicks;

    // These belong to the thread that runs the strand.
    private bool _isThreadSpare;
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
    /// Call on the strand, with work that must run off it and may block. If the strand is on a pool thread that nobody waits for,
    /// that thread does the work when it has left the strand, which saves a wake-up.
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

    public void Execute() => RunTurn(isThreadSpare: true)?.Execute();

    protected override void Resume(SendOrPostCallback callback, object? state, bool isThreadSpare)
    {
        if (Current is not null)
        {
            // Another strand's thread, or a user interface's, is not ours to borrow.
            Post(callback, state);
        }
        else if (EnqueueAndClaim(callback, state))
        {
            // Outside the pool, a completion runs on the thread that polls every socket.
            RunTurn(isThreadSpare && Thread.CurrentThread.IsThreadPoolThread)?.Execute();
        }
    }

    /// <summary>Returns the work that was handed off to this thread, if any.</summary>
    private IThreadPoolWorkItem? RunTurn(bool isThreadSpare)
    {
        var outer = Current;
        long since = Stopwatch.GetTimestamp();
        IThreadPoolWorkItem? afterTurn = null;
        _isThreadSpare = isThreadSpare;
        SetSynchronizationContext(this);
        try
        {
            for (int i = 0; i < CallbacksPerTurn; i++)
            {
                if (!TryDequeue(out var work))
                {
                    return afterTurn;
                }

                _coarseTimestamp = null;
                work.Callback(work.State);

                // Taken now, since another thread may own the strand as soon as its queue is found empty.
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
