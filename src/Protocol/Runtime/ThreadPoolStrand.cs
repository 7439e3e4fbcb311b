using System.Diagnostics;

namespace Bwmms.Protocol;

/// <summary>The real strand. It has no thread of its own: whoever finds it idle runs it, which saves a wake-up for each message.</summary>
internal sealed class ThreadPoolStrand : Strand, IThreadPoolWorkItem
{
    // After this many callbacks the borrowed thread goes back to its owner, and the pool carries on.
    private const int CallbacksPerTurn = 256;

    private readonly Lock _lock = new();
    private readonly Queue<(SendOrPostCallback Callback, object? State)> _queue = new();
    private bool _running;
    private long _busyTicks;

    public override TimeSpan BusyTime => TimeSpan.FromTicks(Interlocked.Read(ref _busyTicks));

    public override void Post(SendOrPostCallback d, object? state)
    {
        if (EnqueueAndClaim(d, state))
        {
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }

    public void Execute()
    {
        var outer = Current;
        long since = Stopwatch.GetTimestamp();
        SetSynchronizationContext(this);
        try
        {
            for (int i = 0; i < CallbacksPerTurn; i++)
            {
                if (!TryDequeue(out var work))
                {
                    return;
                }

                work.Callback(work.State);
            }

            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
        finally
        {
            Interlocked.Add(ref _busyTicks, Stopwatch.GetElapsedTime(since).Ticks);
            SetSynchronizationContext(outer);
        }
    }

    public override void RunOrPost(SendOrPostCallback callback, object? state)
    {
        if (Current is not null)
        {
            // Another strand's thread, or a user interface's, is not ours to borrow.
            Post(callback, state);
        }
        else if (EnqueueAndClaim(callback, state))
        {
            Execute();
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
