using System.Runtime.CompilerServices;

namespace Bwmms.Runtime;

/// <summary>
/// Runs callbacks one at a time, in order. A node's logic is async code on its strand, so it needs no locks, and a
/// simulator can run every node on one thread. Such code never uses <c>ConfigureAwait(false)</c>, <c>Task.Run</c> or
/// the <c>Task.When…</c> combinators, which would leave the strand.
/// </summary>
internal abstract class Strand : SynchronizationContext
{
    private static readonly SendOrPostCallback InvokeAction = action => ((Action)action!)();

    /// <summary>The total time spent running callbacks. Always zero in the simulator.</summary>
    public virtual TimeSpan BusyTime => TimeSpan.Zero;

    /// <summary>
    /// A clock reading from some moment in the running callback. A batch of frames can share one reading, which saves clock calls.
    /// </summary>
    public virtual long CoarseTimestamp(TimeProvider clock) => clock.GetTimestamp();

    public void Post(Action action) => Post(InvokeAction, action);

    /// <summary>
    /// Await this to continue on the strand. If the strand is idle, the continuation may run on the calling thread. From the strand
    /// itself, this yields.
    /// </summary>
    public Entrance Enter() => new(this, isThreadSpare: false);

    /// <summary>
    /// As <see cref="Enter"/>, for an I/O completion. No caller is waiting for such a thread to return, so the strand may also give it
    /// blocking work afterwards.
    /// </summary>
    public Entrance EnterFromCompletion() => new(this, isThreadSpare: true);

    /// <summary>
    /// Awaits work that completes on another thread. If the strand is idle then, that thread runs the continuation, which saves waking a
    /// second thread.
    /// </summary>
    public async ValueTask<T> After<T>(ValueTask<T> work)
    {
        try
        {
            return await work.ConfigureAwait(false);
        }
        finally
        {
            await Enter();
        }
    }

    /// <inheritdoc cref="After{T}(ValueTask{T})"/>
    public async ValueTask After(Task work)
    {
        try
        {
            await work.ConfigureAwait(false);
        }
        finally
        {
            await Enter();
        }
    }

    /// <summary>
    /// Call on the strand. If it is running on a borrowed thread, that thread goes back to its own work after this callback, and a pool thread
    /// runs the rest.
    /// </summary>
    public virtual void ReturnThread()
    {
    }

    public sealed override SynchronizationContext CreateCopy() => this;

    public sealed override void Send(SendOrPostCallback d, object? state) => throw new NotSupportedException();

    public void RunOrPost(SendOrPostCallback callback, object? state) => Resume(callback, state, isThreadSpare: false);

    protected virtual void Resume(SendOrPostCallback callback, object? state, bool isThreadSpare) => Post(callback, state);

    public readonly struct Entrance(Strand strand, bool isThreadSpare) : ICriticalNotifyCompletion
    {
        public bool IsCompleted => false;

        public Entrance GetAwaiter() => this;

        public void OnCompleted(Action continuation) => UnsafeOnCompleted(continuation);

        public void UnsafeOnCompleted(Action continuation) => strand.Resume(InvokeAction, continuation, isThreadSpare);

        public void GetResult() => _ = strand;
    }
}
